import { isIP } from 'node:net';
import { Aedes } from 'aedes';
import { type Address, formatAddress } from '../net/address';
import { allowOnly } from '../net/allow';
import { parsePrefix, type Prefix } from '../net/prefix';
import { sameSecret } from '../net/secret';
import type { Session } from '../net/session';
import { errorCode } from '../os/libc';
import { FrameSplitter } from './frames';

const MOST_CLIENTS = 64;
const LARGEST_PACKET = 16 * 1024 * 1024;
/** MQTT 3.1.1, 3.2.2.3. */
const BAD_USER_NAME_OR_PASSWORD = 4;
/** A subscriber that reads nothing for this long is dropped, well before our own link would time out behind it. */
const STALLED_MS = 5000;

interface Settings {
  readonly listen: Address;
  readonly username?: string;
  readonly password?: string;
  readonly allow?: readonly Prefix[];
}

/** Runs an MQTT 3.1.1 broker for as long as the session lasts, and gives its address. It keeps nothing on disk. */
export async function startEmbeddedBroker(
  session: Session,
  { listen, username, password, allow }: Settings,
  /** The sender gets its acknowledgement when this resolves, and is cut off if it rejects. */
  take?: (topic: string, payload: Buffer, qos: number) => Promise<void>,
): Promise<Address> {
  const { scope, net, log } = session;
  // The output itself is one of the clients.
  const own = ['127.0.0.0/8', '::1', ...('host' in listen && isIP(listen.host) ? [listen.host.split('%')[0]] : [])];
  allowOnly(session, allow && [...allow, ...own.map(parsePrefix)]);
  const broker = await Aedes.createBroker({
    drainTimeout: STALLED_MS,
    authenticate(_, givenName = '', givenPassword, done) {
      if (
        password === undefined ||
        sameSecret(`${givenName}\0${givenPassword?.toString()}`, `${username}\0${password}`)
      ) {
        return done(null, true);
      }
      done(Object.assign(new Error('wrong password'), { returnCode: BAD_USER_NAME_OR_PASSWORD }), false);
    },
  });
  if (take) {
    const authorise = broker.authorizePublish.bind(broker);
    broker.authorizePublish = (client, packet, done) =>
      authorise(client, packet, (error) => {
        if (error) done(error);
        else if (scope.closed) done(new Error('the broker is stopping'));
        else take(packet.topic, Buffer.from(packet.payload), packet.qos).then(() => done(), done);
      });
  }
  scope.defer(() => new Promise((resolve) => broker.close(resolve)));
  try {
    const { address } = await net.listen(
      listen,
      (socket) => {
        const stream = socket.asStream();
        // The library would collect a packet of any size.
        const sizes = new FrameSplitter(LARGEST_PACKET, () => {});
        broker.handle(stream);
        stream.on('data', (bytes: Buffer) => {
          try {
            sizes.push(bytes);
          } catch (error) {
            socket.destroy(error as Error);
          }
        });
      },
      { mostConnections: MOST_CLIENTS, protocol: 'mqtt' },
    );
    log.info(`the embedded broker is listening on ${formatAddress(address)}`);
    return address;
  } catch (error) {
    if (errorCode(error) !== 'EADDRINUSE') throw error;
    throw new Error(
      `the embedded broker cannot listen on ${formatAddress(listen)}, as another program does. Change "listen"`,
      {
        cause: error,
      },
    );
  }
}
