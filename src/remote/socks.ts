// RFC 1928, with CONNECT and no authentication.
import type { Socket } from '../net/socket';
import { errorCode } from '../os/libc';

const VERSION = 5;
const [NO_AUTHENTICATION, NO_ACCEPTABLE_METHOD] = [0x00, 0xff];
const CONNECT = 1;
const [IPV4, DOMAIN_NAME, IPV6] = [1, 3, 4];
/** Section 6. */
const REPLY = { succeeded: 0, notAllowed: 2, hostUnreachable: 4, refused: 5, badCommand: 7, badAddressType: 8 };
const REQUEST_MS = 10_000;

/** Answers a client, and gives what `connect` made for it. An error of `connect` that has no code counts as a ban. */
export async function negotiate(
  client: Socket,
  connect: (host: string, port: number) => Promise<Socket>,
): Promise<Socket> {
  const read = (length: number): Promise<Buffer> =>
    length > 0 ? client.readExactly(length, REQUEST_MS) : Promise.resolve(Buffer.alloc(0));
  const reply = (code: number): void => void client.send(Buffer.of(VERSION, code, 0, IPV4, 0, 0, 0, 0, 0, 0));
  const refuse = (code: number, reason: string): Error => (reply(code), new Error(reason));

  const [version, count] = await read(2);
  if (version !== VERSION) throw new Error('a client does not speak SOCKS5');
  const agreed = (await read(count)).includes(NO_AUTHENTICATION);
  client.send(Buffer.of(VERSION, agreed ? NO_AUTHENTICATION : NO_ACCEPTABLE_METHOD));
  if (!agreed) throw new Error('a client insists on a password, which the proxy does not take');

  const [, command, , type] = await read(4);
  const host = await read(type === DOMAIN_NAME ? (await read(1))[0] : type === IPV6 ? 16 : 4);
  const port = (await read(2)).readUInt16BE();
  if (command !== CONNECT) throw refuse(REPLY.badCommand, 'a client asked for more than a TCP connection');
  if (type !== DOMAIN_NAME)
    throw refuse(REPLY.badAddressType, 'a client gave an IP address. It must pass names on, as with socks5h://');
  try {
    const socket = await connect(host.toString(), port);
    reply(REPLY.succeeded);
    return socket;
  } catch (error) {
    const code = errorCode(error);
    reply(code === undefined ? REPLY.notAllowed : code === 'ECONNRESET' ? REPLY.refused : REPLY.hostUnreachable);
    throw error;
  }
}
