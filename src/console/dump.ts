import type { Packet } from '../capture/recorder';
import { Synthesis } from '../capture/synthesis';
import { describePacket } from '../capture/text';
import type { Service } from '../gateway/service';
import { traffic } from '../gateway/traffic';
import { printable } from '../log/printable';
import type { Scope } from '../loop/scope';
import type { Socket } from '../net/socket';
import { runningGateway } from './command';
import { type DumpRequest, frame } from './protocol';

/** Packets are lost, and counted, while this much waits for the reader. */
const MOST_UNSENT = 2 * 1024 * 1024;
/** Packets are gathered for this long, so that a busy gateway is not also busy writing. */
const GATHER_MS = 20;

interface Encoder {
  add(packet: Packet, lost: number): void;
  take(): Buffer;
}

function asText(hex: boolean): Encoder {
  let text = '';
  return {
    add(packet, lost) {
      if (lost > 0) text += `(${lost} packets lost)\n`;
      for (const line of describePacket(packet, hex)) text += `${printable(line)}\n`;
    },
    take() {
      const bytes = Buffer.from(text);
      text = '';
      return bytes;
    },
  };
}

/** Sends traffic until `stop`. It sends its counts of packets, sent and lost, when it has begun and when it ends. */
export async function serveDump(
  service: Service,
  { query, form }: DumpRequest,
  socket: Socket,
  scope: Scope,
  stop: Promise<unknown>,
): Promise<void> {
  const source = traffic(runningGateway(service), query);
  const encoder = form === 'pcapng' ? new Synthesis() : asText(form === 'hex');
  let [sent, lost, lostLately, unsent, gathered] = [0, 0, 0, 0, 0];
  const report = (): void => void socket.send(frame('progress', JSON.stringify([sent, lost])));
  const flush = (): void => {
    const bytes = frame('output', encoder.take());
    [unsent, gathered] = [unsent + bytes.length, 0];
    socket.send(bytes, () => (unsent -= bytes.length));
  };
  if (typeof source === 'function') {
    const cancel = source((packet) => {
      if (unsent + gathered > MOST_UNSENT) return void ([lost, lostLately] = [lost + 1, lostLately + 1]);
      if (gathered === 0) scope.after(GATHER_MS, flush);
      gathered += 100 + ('bytes' in packet ? packet.bytes.length : 0);
      encoder.add(packet, lostLately);
      [sent, lostLately] = [sent + 1, 0];
    });
    flush();
    report();
    await stop;
    cancel();
  } else {
    for (const packet of source) {
      encoder.add(packet, 0);
      if (++sent % 16 === 0) await socket.write(frame('output', encoder.take())).then(() => scope.yield());
    }
  }
  flush();
  report();
}
