import { readSync, writeSync } from 'node:fs';
import { Duplex } from 'node:stream';
import type { LinuxPortBinding } from '@serialport/bindings-cpp';
import { SerialPort } from 'serialport';
import { messageOf } from '../log/printable';
import type { Scope } from '../loop/scope';
import { errorCode } from '../os/libc';
import { detectBoard, headerUart } from './board';
import { findAdapter, findPorts } from './ports';
import { HEADER, type SerialSettings } from './serial-options';

/** The kernel hands over at most 4 kB a read. Several are joined, so that a burst moves in larger batches. */
const READ_SIZE = 16 * 1024;
const WRITE_RETRY_MS = 10;
const scratch = Buffer.allocUnsafeSlow(READ_SIZE);

function explain(device: string, cause: string): string {
  if (/No such (file|device)/.test(cause))
    return `${device} is not there. Plug the device in, or look in /dev/serial/by-id`;
  if (/Permission denied/.test(cause)) return `no permission for ${device}. Add this user to the group "dialout"`;
  if (/Cannot lock|busy/.test(cause)) return `${device} is in use by another program`;
  if (/Inappropriate ioctl/.test(cause)) return `${device} is not a serial port, or does not have these settings`;
  return `cannot open ${device}: ${cause}`;
}

function findHeaderUart(): string {
  const board = detectBoard();
  const uart = headerUart(board);
  if (uart !== undefined) return uart;
  throw new Error(
    board.uart.length > 0
      ? `the header UART of this ${board.name} is off. Switch it on in config.txt`
      : 'the header UART of this board is not known. Give its path',
  );
}

/** Gives the port, and the path that it goes by. */
export async function openSerial(scope: Scope, settings: SerialSettings): Promise<[Duplex, string]> {
  const { flowControl, dtr, rts } = settings;
  const path = settings.path ?? findAdapter(settings.usb ?? {}, findPorts());
  const device = path === HEADER ? findHeaderUart() : path;
  let port: LinuxPortBinding | undefined;
  try {
    port = (await SerialPort.binding.open({
      path: device,
      baudRate: settings.baud,
      dataBits: settings.dataBits as 5 | 6 | 7 | 8,
      stopBits: settings.stopBits as 1 | 2,
      parity: settings.parity,
      rtscts: flowControl === 'rts-cts',
      xon: flowControl === 'xon-xoff',
      xoff: flowControl === 'xon-xoff',
      hupcl: settings.hangUp,
      lock: settings.lock,
    })) as LinuxPortBinding;
    if (dtr !== undefined || rts !== undefined) await port.set({ dtr: dtr ?? true, rts: rts ?? true });
    return [new PortStream(scope, port, device), path];
  } catch (error) {
    await port?.close();
    throw new Error(explain(device, messageOf(error)), { cause: error });
  }
}

/**
 * Reads the descriptor that serialport opened, on the event loop. The library's own stream takes a trip through
 * the thread pool for each read, and spins for ever on the empty reads of a device that has been unplugged.
 */
class PortStream extends Duplex {
  private waiting = false;

  constructor(
    private readonly scope: Scope,
    private readonly port: LinuxPortBinding,
    private readonly device: string,
  ) {
    super({ highWaterMark: READ_SIZE });
  }

  override _read(): void {
    if (this.waiting) return;
    this.waiting = true;
    // The poller calls in from outside Node's callback scope, where promises and ticks would be left waiting.
    this.port.poller.once('readable', (error) => this.scope.soon(() => this.drain(error !== null)));
  }

  private drain(hungUp: boolean): void {
    this.waiting = false;
    if (this.destroyed) return;
    let length = 0;
    let gone = hungUp;
    try {
      for (let got = READ_SIZE; got >= 1024 && length < READ_SIZE; length += got) {
        got = readSync(this.port.fd as number, scratch, length, READ_SIZE - length, null);
        gone ||= got === 0;
      }
    } catch (error) {
      gone ||= errorCode(error) !== 'EAGAIN';
    }
    if (length > 0) this.push(Buffer.from(scratch.subarray(0, length)));
    if (gone) this.destroy(new Error(`${this.device} was disconnected`));
    else if (length === 0) this._read();
  }

  override _write(bytes: Buffer, encoding: BufferEncoding, done: (error?: Error) => void): void {
    let written = 0;
    try {
      written = this.destroyed ? bytes.length : writeSync(this.port.fd as number, bytes);
    } catch (error) {
      if (errorCode(error) !== 'EAGAIN') return done(new Error(`${this.device} was disconnected`));
    }
    // The library's poller watches for one thing at a time, and it is watching for input.
    if (written < bytes.length)
      this.scope.after(WRITE_RETRY_MS, () => this._write(bytes.subarray(written), encoding, done));
    else done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    const finish = (): void => done(error);
    this.port.close().then(finish, finish);
  }
}
