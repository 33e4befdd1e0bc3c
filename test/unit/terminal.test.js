const fc = require('fast-check');
const t = require('tap');
const { LineEditor } = require('../../dist/console/editor');
const { KeyDecoder } = require('../../dist/console/keys');
const { wrap } = require('../../dist/console/layout');

/** An editor on a terminal that knows only CR, LF, backspace and the bell, and has 80 columns. */
function editing(question = {}) {
  const [editor, decoder] = [new LineEditor({ prompt: '> ', ...question }), new KeyDecoder()];
  const screen = { rows: [['>', ' ']], column: 2, editor };
  screen.type = (text) => {
    for (const character of decoder
      .push(Buffer.from(text))
      .map((key) => editor.press(key))
      .join('')) {
      if (character === '\r') screen.column = 0;
      else if (character === '\n') screen.rows.push([]);
      else if (character === '\b') screen.column--;
      else if (character >= ' ') screen.rows.at(-1)[screen.column++] = character;
      else if (character !== '\x07') throw new Error('a control that a dumb terminal lacks');
      if (screen.column < 0 || screen.column > 79) throw new Error('off the screen');
    }
    return screen.rows.map((row) => row.join('').trimEnd()).join('\n');
  };
  return screen;
}

const [UP, DOWN, RIGHT, LEFT] = [...'ABCD'].map((letter) => `\x1b[${letter}`);

t.test('editing, history and completion', async (t) => {
  t.equal(editing().type(`stus${LEFT}${LEFT}at\x05x\x7f`), '> status');
  t.equal(editing().type('log lëvel \x17follow\x01\x1b[3~L'), '> Log follow');
  t.equal(editing().type(`abc${LEFT}\x15\x1b[1;5C\x1bOD\x00x`), '> xc');
  const history = ['first', 'second'];
  t.equal(editing({ history }).type(`${UP}${UP}${UP}`), '> first');
  t.equal(editing({ history }).type(`new${UP}${DOWN}`), '> new');
  const choices = () => ['status', 'statistics', 'log', 'log level', 'log level debug', 'log follow'];
  t.equal(editing({ choices }).type('s\t\tu\t'), '> stat\nstatus  statistics\n> status');
  t.equal(editing({ choices }).type('log \t'), '> log\nlevel  follow\n> log');
  const secret = editing({ secret: true });
  t.equal(secret.type('hunter3\b2\t'), '>');
  t.equal(secret.editor.text, 'hunter2');
});

t.test('whatever is typed, the screen shows the line and stays within 80 columns', async (t) => {
  const key = fc.constantFrom('a', 'b', ' ', 'x'.repeat(30), UP, DOWN, LEFT, RIGHT, ...'\x01\x05\x0b\x15\x17\x7f\x04');
  const property = fc.property(fc.array(key, { maxLength: 60, size: 'max' }), (keys) => {
    const screen = editing({ history: ['old', 'y'.repeat(200)] });
    return keys.every((each) => {
      const [shown, { text }] = [screen.type(each).slice(2), screen.editor];
      return text.length <= 77 ? shown === text.trimEnd() : text.includes(shown);
    });
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 300 }));
});

t.test('keys are the same however the bytes are split', async (t) => {
  const piece = fc.oneof(fc.constantFrom('\r\n', UP, '\x1b[3~', 'é', '\x1b'), fc.string({ unit: 'binary' }));
  const property = fc.property(fc.array(piece), (pieces) => {
    const [bytes, decoder] = [Buffer.from(pieces.join('')), new KeyDecoder()];
    return `${new KeyDecoder().push(bytes)}` === `${[...bytes].flatMap((byte) => decoder.push(Buffer.of(byte)))}`;
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1 }));
  t.same(new KeyDecoder().push(Buffer.from('a\r\n\r\0\n')), ['a', 'enter', 'enter', 'enter']);
});

t.test('wrapped lines fit, hold no control and lose no character', async (t) => {
  const unit = fc.constantFrom(...'ab  \x1b\r\x9b😀');
  const property = fc.property(fc.string({ unit, maxLength: 400, size: 'max' }), (text) => {
    const lines = wrap(text);
    const letters = (all) => all.replace(/\\x..|[^ab😀]/gu, '');
    const fits = (line) => line.length < 80 && line.isWellFormed() && !/\p{Cc}/u.test(line);
    return lines.every(fits) && letters(lines.join('').replaceAll(' ', '')) === letters(text);
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1 }));
});
