import { type Codec, showBytes } from './codec';

// OPC UA Part 6, sections 6.7.2 and 7.1.2. An encrypted message is left as it is.

const HEAD = /^(?:(?:HEL|ACK|ERR|RHE|OPN|CLO)F|MSG[FCA])/;
/** After the header, the channel, the token, and two sequence numbers. */
const BODY = 24;
/** The binary encoding id of each service's request, from annex A.3. That of its response is 3 higher. */
const SERVICES: Partial<Record<number, string>> = {
  422: 'FindServers',
  428: 'GetEndpoints',
  452: 'CloseSecureChannel',
  461: 'CreateSession',
  467: 'ActivateSession',
  473: 'CloseSession',
  527: 'Browse',
  533: 'BrowseNext',
  554: 'TranslateBrowsePaths',
  560: 'RegisterNodes',
  566: 'UnregisterNodes',
  631: 'Read',
  664: 'HistoryRead',
  673: 'Write',
  712: 'Call',
  751: 'CreateMonitoredItems',
  763: 'ModifyMonitoredItems',
  769: 'SetMonitoringMode',
  781: 'DeleteMonitoredItems',
  787: 'CreateSubscription',
  793: 'ModifySubscription',
  799: 'SetPublishingMode',
  826: 'Publish',
  832: 'Republish',
  841: 'TransferSubscriptions',
  847: 'DeleteSubscriptions',
};
const [SERVICE_FAULT, CREATE_SESSION_RESPONSE, ACTIVATE_SESSION_REQUEST] = [397, 464, 467];
/** How a UserNameIdentityToken (324) and an IssuedIdentityToken (940) begin, with how many strings precede the secret. */
const IDENTITY_TOKENS = [
  ['0100440101', 2],
  ['0100ac0301', 1],
] as const;
/** A response's header, when it has no diagnostics. */
const RESPONSE_HEADER = 24;

const kindOf = (message: Buffer): string => message.toString('latin1', 0, 3);

/** Zero if the body does not start with a standard type's id, as when it is encrypted. */
const typeOf = (message: Buffer): number =>
  message.length > BODY + 4 && message.readUInt16LE(BODY) === 1 ? message.readUInt16LE(BODY + 2) : 0;

const afterString = (bytes: Buffer, at: number): number => at + 4 + Math.max(0, bytes.readInt32LE(at));

/** Section 5.2.2.9: where the identifier of the node id at `at` starts and ends. */
function identifierAt(bytes: Buffer, at: number): [number, number] {
  const form = bytes[at];
  if (form === 3 || form === 5) return [at + 7, afterString(bytes, at + 3)];
  return form < 2 ? [at + 1 + form, at + 2 + 2 * form] : [at + 3, at + (form === 2 ? 7 : 19)];
}

function mask(message: Buffer): void {
  const type = /^(MSG|CLO)$/.test(kindOf(message)) ? typeOf(message) : 0;
  const hide = (from: number, to: number): void => void message.subarray(from, to).fill('*');
  try {
    // Each request starts with the session's secret token, which the response to CreateSession gave out.
    if (SERVICES[type] && message[BODY + 4] !== 0) hide(...identifierAt(message, BODY + 4));
    if (type === CREATE_SESSION_RESPONSE)
      hide(...identifierAt(message, identifierAt(message, BODY + 4 + RESPONSE_HEADER)[1]));
    if (type !== ACTIVATE_SESSION_REQUEST) return;
    for (const [start, strings] of IDENTITY_TOKENS) {
      let at = message.indexOf(start, BODY, 'hex');
      if (at < 0) continue;
      at += start.length / 2 + 4;
      for (let skipped = 0; skipped < strings; skipped++) at = afterString(message, at);
      hide(at + 4, afterString(message, at));
    }
  } catch {
    hide(BODY + 4, message.length);
  }
}

function details(message: Buffer): string {
  const text = (at: number): string => showBytes(message.subarray(at + 4, afterString(message, at)));
  const status = (at: number): string =>
    message.readUInt32LE(at) === 0 ? '' : ` status=0x${message.readUInt32LE(at).toString(16)}`;
  const type = typeOf(message);
  switch (kindOf(message)) {
    case 'HEL':
      return text(28);
    case 'RHE':
      return text(8);
    case 'ERR':
      return `${text(12)}${status(8)}`;
    case 'OPN':
      return text(12).replace(/.*#/, '');
    case 'ACK':
      return '';
    default:
      if (SERVICES[type]) return `${SERVICES[type]}Request`;
      if (SERVICES[type - 3] || type === SERVICE_FAULT)
        return `${SERVICES[type - 3]?.concat('Response') ?? 'ServiceFault'}${status(BODY + 16)}`;
      return `(${message.length} bytes, encrypted or continued)`;
  }
}

function measure(bytes: Buffer): number | undefined {
  if (bytes.length < 8) return /^[HAEROCM]/.test(kindOf(bytes)) ? 8 : undefined;
  return HEAD.test(bytes.toString('latin1', 0, 4)) && bytes.readUInt32LE(4) >= 8 ? bytes.readUInt32LE(4) : undefined;
}

export const opcuaCodec: Codec = {
  recognises: (bytes) => HEAD.test(bytes.toString('latin1', 0, 4)),
  measure,
  mask,
  describe(message) {
    try {
      return `OPC UA ${kindOf(message)} ${details(message)}`.trimEnd();
    } catch {
      return `OPC UA ${kindOf(message)} (malformed)`;
    }
  },
};
