/** A way to keep one byte out of the data, so that it can end each frame. */
export interface Stuffing {
  readonly delimiter: number;
  /** Undefined if no data is stuffed like this. */
  undo(stuffed: Buffer): Buffer | undefined;
}

/** Each run begins with the distance to the next zero. The longest run has no zero after it. */
const LONGEST_RUN = 0xff;

const cobs: Stuffing = {
  delimiter: 0,
  undo(stuffed) {
    const data = Buffer.alloc(stuffed.length);
    let length = 0;
    for (let at = 0; at < stuffed.length;) {
      const run = stuffed[at];
      if (at + run > stuffed.length) return undefined;
      length += stuffed.copy(data, length, at + 1, at + run);
      at += run;
      if (run < LONGEST_RUN && at < stuffed.length) length++;
    }
    return data.subarray(0, length);
  },
};

// RFC 1055.
const [END, ESC, ESC_END, ESC_ESC] = [0xc0, 0xdb, 0xdc, 0xdd];

const slip: Stuffing = {
  delimiter: END,
  undo(stuffed) {
    const data = Buffer.alloc(stuffed.length);
    let length = 0;
    for (let at = 0; at < stuffed.length; at++) {
      if (stuffed[at] !== ESC) data[length++] = stuffed[at];
      else if (stuffed[++at] === ESC_END) data[length++] = END;
      else if (stuffed[at] === ESC_ESC) data[length++] = ESC;
      else return undefined;
    }
    return data.subarray(0, length);
  },
};

export const STUFFINGS = { cobs, slip };
