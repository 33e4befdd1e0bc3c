import { StringDecoder } from 'node:string_decoder';

const CONTROLS: Partial<Record<string, string>> = {
  '\x01': 'home',
  '\x02': 'left',
  '\x03': 'cancel',
  '\x04': 'eof',
  '\x05': 'end',
  '\x06': 'right',
  '\b': 'backspace',
  '\t': 'tab',
  '\n': 'enter',
  '\v': 'cut-end',
  '\r': 'enter',
  '\x0e': 'down',
  '\x10': 'up',
  '\x15': 'cut-start',
  '\x17': 'cut-word',
  '\x7f': 'backspace',
};

/** What follows ESC [ or ESC O, on a VT100, an xterm and PuTTY. */
const SEQUENCES: Partial<Record<string, string>> = {
  A: 'up',
  B: 'down',
  C: 'right',
  D: 'left',
  H: 'home',
  F: 'end',
  '1~': 'home',
  '3~': 'delete',
  '4~': 'end',
  '7~': 'home',
  '8~': 'end',
};

const LONGEST_SEQUENCE = 16;

/** Turns a terminal's bytes into keys: a printable character, or a name such as `enter`. The rest is dropped. */
export class KeyDecoder {
  private readonly text = new StringDecoder('utf8');
  private escape: string | undefined;
  private previous = '';

  push(bytes: Buffer): string[] {
    return Array.from(this.text.write(bytes), (character) => this.take(character)).filter((key) => key !== undefined);
  }

  private take(character: string): string | undefined {
    const { previous, escape } = this;
    [this.previous, this.escape] = [character, character === '\x1b' ? '' : undefined];
    if (character === '\n' && previous === '\r') return undefined;
    if (/[\p{C}\p{Zl}\p{Zp}\ufffd]/u.test(character)) return CONTROLS[character];
    if (escape === undefined || (escape === '' && !'[O'.includes(character))) return character;
    // ECMA-48, section 5.4: a sequence ends with a byte from @ to ~.
    if (escape !== '' && character >= '@') return SEQUENCES[escape.slice(1) + character];
    if (escape.length < LONGEST_SEQUENCE) this.escape = escape + character;
    return undefined;
  }
}

export const isCharacter = (key: string): boolean => [...key].length === 1;
