/** A PUBLISH from the broker. */
export interface Message {
  readonly topic: string;
  /** Absent if the packet was over the limit. */
  readonly payload: Buffer | undefined;
  /** The broker had kept it, and sends it for a new subscription. */
  readonly retained: boolean;
  /** Only a message at QoS 1 has one, and is to be acknowledged. */
  readonly id?: number;
}

/** Reads the PUBLISH (MQTT 5.0, 3.3) whose first byte is `flags`. Of one that was `cut`, `body` has only the start. */
export function readPublish(version: 4 | 5, flags: number, body: Buffer, cut: boolean): Message {
  const hasId = (flags & 0x06) !== 0;
  const topicEnd = body.length < 2 ? Infinity : 2 + body.readUInt16BE();
  let at = topicEnd + (hasId ? 2 : 0);
  if (version === 5 && !cut) {
    let properties = 0;
    for (let shift = 0, more = true; more; shift += 7) {
      properties += (body[at] & 127) * 2 ** shift;
      more = body[at++] >= 128;
    }
    at += properties;
  }
  if (!(at <= body.length)) throw new Error('the broker sent a malformed message');
  return {
    topic: body.toString('utf8', 2, topicEnd),
    payload: cut ? undefined : body.subarray(at),
    retained: (flags & 1) === 1,
    id: hasId ? body.readUInt16BE(topicEnd) : undefined,
  };
}
