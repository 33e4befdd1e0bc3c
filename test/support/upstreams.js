const net = require('node:net');
const packets = require('mqtt-packet');
const { freePort } = require('./resources');

async function serve(t, onConnection) {
  const sockets = new Set();
  const server = net.createServer({ noDelay: true }, (socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
    onConnection(socket);
  });
  const port = await freePort();
  await new Promise((resolve) => server.listen(port, '127.0.0.1', resolve));
  const cut = () => sockets.forEach((socket) => socket.destroy());
  t.teardown(() => server.close(cut()) && undefined);
  return { url: `mqtt://127.0.0.1:${port}`, cut };
}

/** A link to `port` whose `mode` is `up`, `down`, `silent` (it swallows both ways) or `deaf` (it swallows answers). */
async function link(t, port) {
  const self = await serve(t, (near) => {
    if (self.mode === 'down') return near.destroy();
    const far = net.connect({ port, host: '127.0.0.1', noDelay: true }).on('error', () => {});
    // Once a byte is lost the connection is good for nothing more.
    let [lostUp, lostDown] = [false, false];
    near.on('data', (bytes) => (lostUp ||= self.mode === 'silent') || far.write(bytes));
    far.on('data', (bytes) => (lostDown ||= self.mode !== 'up') || near.write(bytes));
    near.on('close', () => far.destroy());
    return far.on('close', () => lostDown || near.destroy());
  });
  return Object.assign(self, { mode: 'up' });
}

/**
 * A broker that answers each PUBLISH as `judge(text)` says: with a reason code, with `close`, or with `ignore`.
 * It is for answers that Mosquitto cannot be made to give.
 */
async function scriptedBroker(t, judge) {
  const self = await serve(t, (socket) => {
    const parser = packets.parser();
    let protocolVersion;
    const send = (packet) => socket.write(packets.generate(packet, { protocolVersion }));
    self.connections++;
    socket.on('data', (bytes) => parser.parse(bytes));
    parser.on('packet', ({ cmd, messageId, payload, ...connect }) => {
      protocolVersion ??= connect.protocolVersion;
      if (!socket.writable) return;
      if (cmd === 'connect') send({ cmd: 'connack', reasonCode: 0, returnCode: 0 });
      if (cmd === 'pingreq') send({ cmd: 'pingresp' });
      if (cmd !== 'publish') return;
      const reasonCode = self.judge(`${payload}`) ?? 0;
      if (reasonCode === 'close') socket.end();
      else if (reasonCode !== 'ignore') send({ cmd: 'puback', messageId, reasonCode });
      if (reasonCode === 0)
        self.taken.push(...[JSON.parse(payload)].flat().flatMap(({ readings }) => readings?.n ?? []));
    });
  });
  return Object.assign(self, { judge, taken: [], connections: 0 });
}

module.exports = { link, scriptedBroker };
