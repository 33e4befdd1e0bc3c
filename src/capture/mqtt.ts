import { type Codec, showBytes } from './codec';

/** MQTT 5.0, 2.1.2. */
const TYPES =
  `? CONNECT CONNACK PUBLISH PUBACK PUBREC PUBREL PUBCOMP SUBSCRIBE SUBACK UNSUBSCRIBE UNSUBACK PINGREQ PINGRESP
  DISCONNECT AUTH`.split(/\s+/);
/** MQTT 5.0, 3.1.2.3. */
const [HAS_USER, HAS_PASSWORD, HAS_WILL] = [0x80, 0x40, 0x04];
/** MQTT 5.0, 3.1.2.11: the sizes of those properties of a CONNECT that are numbers. */
const PROPERTY_SIZES: Partial<Record<number, number>> = { 0x11: 4, 0x17: 1, 0x19: 1, 0x21: 2, 0x22: 2, 0x27: 4 };
const [USER_PROPERTY, AUTHENTICATION_METHOD, AUTHENTICATION_DATA] = [0x26, 0x15, 0x16];

/** Reads the fields after a packet's first byte. It throws at the end of the bytes. */
class Fields {
  at = 1;

  constructor(private readonly bytes: Buffer) {}

  take(length = this.bytes.length - this.at): Buffer {
    if (this.at + length > this.bytes.length) throw new RangeError('the packet is cut short');
    return this.bytes.subarray(this.at, (this.at += length));
  }

  byte = (): number => this.bytes.readUInt8(this.at++);
  word = (): number => this.take(2).readUInt16BE();
  text = (): Buffer => this.take(this.word());

  /** MQTT 5.0, 1.5.5. */
  variable(): number {
    for (let value = 0, shift = 0; shift <= 21; shift += 7) {
      const byte = this.byte();
      value += (byte & 127) << shift;
      if (byte < 128) return value;
    }
    throw new Error('a length has over four bytes');
  }
}

const typeOf = (packet: Buffer): string => TYPES[packet[0] >> 4];

function measure(bytes: Buffer): number | undefined {
  const [type, flags] = [typeOf(bytes), bytes[0] & 15];
  // MQTT 5.0, 2.1.3.
  const fixed = /^(PUBREL|(UN)?SUBSCRIBE)$/.test(type) ? 2 : 0;
  if (type === '?' || (type === 'PUBLISH' ? (flags & 6) === 6 : flags !== fixed)) return undefined;
  const fields = new Fields(bytes);
  try {
    return fields.variable() + fields.at;
  } catch (error) {
    return error instanceof RangeError ? bytes.length + 1 : undefined;
  }
}

/** Text can pass for a header, so the first packet must also look right inside, and the rest must follow on. */
function recognises(bytes: Buffer): boolean {
  const fields = new Fields(bytes);
  try {
    const [type, length] = [typeOf(bytes), fields.variable()];
    if (type === 'PUBLISH' || type === 'CONNECT') {
      const name = fields.text().toString();
      if (type === 'CONNECT' ? !/^MQ(TT|Isdp)$/.test(name) : name.length + 2 > length || !/^[^\p{C}#+]+$/u.test(name))
        return false;
    } else if (type.startsWith('PING') ? length !== 0 : length > 3) return false;
  } catch {
    return false;
  }
  let at: number | undefined = 0;
  while (at !== undefined && at < bytes.length) {
    const length = measure(bytes.subarray(at));
    at = length === undefined ? undefined : at + length;
  }
  return at !== undefined;
}

interface Connect {
  readonly level: number;
  readonly keepalive: number;
  readonly client: Buffer;
  readonly user?: Buffer;
  readonly secrets: Buffer[];
}

/** MQTT 5.0, 3.1. */
function readConnect(packet: Buffer): Connect {
  const fields = new Fields(packet);
  fields.variable();
  fields.text();
  const [level, flags, keepalive] = [fields.byte() & 127, fields.byte(), fields.word()];
  const secrets: Buffer[] = [];
  for (const end = level === 5 ? fields.variable() + fields.at : 0; fields.at < end;) {
    const id = fields.byte();
    if (id === USER_PROPERTY || id === AUTHENTICATION_METHOD) fields.text();
    if (id === USER_PROPERTY || id === AUTHENTICATION_DATA) secrets.push(fields.text());
    else if (id !== AUTHENTICATION_METHOD) fields.take(PROPERTY_SIZES[id] ?? Infinity);
  }
  const client = fields.text();
  if (flags & HAS_WILL) {
    if (level === 5) fields.take(fields.variable());
    fields.text();
    fields.text();
  }
  const user = flags & HAS_USER ? fields.text() : undefined;
  // Some platforms take an access token as the user name, with no password.
  const password = flags & HAS_PASSWORD ? fields.text() : Buffer.alloc(0);
  return {
    level,
    keepalive,
    client,
    user,
    secrets: [...secrets, password.length > 0 ? password : (user ?? password), fields.take()],
  };
}

function mask(packet: Buffer): void {
  const type = typeOf(packet);
  if (type !== 'CONNECT' && type !== 'AUTH') return;
  try {
    if (type === 'CONNECT') return readConnect(packet).secrets.forEach((secret) => secret.fill('*'));
  } catch {
    // There is no telling where its secrets are.
  }
  const fields = new Fields(packet);
  fields.variable();
  fields.take().fill('*');
}

function details(packet: Buffer, version: 4 | 5): string {
  const fields = new Fields(packet);
  const length = fields.variable();
  const code = (value: number): string => (value === 0 ? '' : ` code=0x${value.toString(16)}`);
  switch (typeOf(packet)) {
    case 'CONNECT': {
      const { level, client, user, keepalive } = readConnect(packet);
      const who = `client=${showBytes(client)}${user ? ` user=${showBytes(user)}` : ''}`;
      return ` version=${level === 5 ? '5' : '3.1.1'} ${who} keepalive=${keepalive}s`;
    }
    case 'CONNACK':
      return code(fields.take(2)[1]) || ' accepted';
    case 'PUBLISH': {
      const topic = showBytes(fields.text());
      const id = packet[0] & 6 ? ` id=${fields.word()}` : '';
      if (version === 5) fields.take(fields.variable());
      return `${id}${packet[0] & 1 ? ' retain' : ''} ${topic} ${showBytes(fields.take())}`;
    }
    case 'PUBACK':
      return ` id=${fields.word()}${length > 2 ? code(fields.byte()) : ''}`;
    case 'SUBSCRIBE': {
      const id = fields.word();
      if (version === 5) fields.take(fields.variable());
      return ` id=${id} ${showBytes(fields.text())}`;
    }
    case 'DISCONNECT':
      return length > 0 ? code(fields.byte()) : '';
    default:
      return '';
  }
}

export function mqttCodec(version: 4 | 5): Codec {
  const describe = (packet: Buffer): string => {
    try {
      return `MQTT ${typeOf(packet)}${details(packet, version)}`;
    } catch {
      return `MQTT ${typeOf(packet)} (malformed)`;
    }
  };
  return { recognises, measure, mask, describe };
}

/** A CONNECT with no client id. From it, Wireshark learns the version of a connection whose start was not seen. */
export const standInConnect = (version: 4 | 5): Buffer =>
  Buffer.from(version === 5 ? '100d00044d51545405020000000000' : '100c00044d515454040200000000', 'hex');
