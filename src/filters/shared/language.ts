import type { Option } from '../../config/option';
import { suggest } from '../../config/suggest';
import { name } from '../../config/types';
import { FUNCTIONS } from './functions';
import { asNumber, type Expression, finite, LEVELS, lookUp, power, truthOf, variable } from './operators';

const LONGEST = 2000;
const DEEPEST = 50;
/** The level of comparisons: `not` takes in a whole one, so `not a > b` means what it says. */
const COMPARISON = 2;
const TOKEN =
  /\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[\p{L}_][\p{L}\p{N}_.]*|`(?:[^`]|``)+`|'[^']*'|"[^"]*"|[<>=!]=|<>|&&|\|\||\S)/uy;
const WORD = /^[\p{L}_]/u;

/** Reads an expression into closures. No text is ever run as code, and names are looked up only in Maps. */
class Parser {
  private readonly tokens: string[];
  private at = 0;
  private depth = 0;

  constructor(text: string) {
    if (text.length > LONGEST) throw new Error(`an expression can have at most ${LONGEST} characters.`);
    this.tokens = Array.from(text.matchAll(new RegExp(TOKEN, 'guy')), ([, token]) => token);
  }

  whole(): Expression {
    const expression = this.conditional();
    if (this.at < this.tokens.length)
      this.fail('an operator', WORD.test(this.tokens[this.at]) ? ' Put a name with spaces in `backticks`.' : '');
    return expression;
  }

  private fail(wanted: string, advice = ''): never {
    const found = this.at < this.tokens.length ? `not "${this.tokens[this.at]}"` : 'but it ends';
    throw new Error(
      `expected ${wanted}${this.at > 0 ? ` after "${this.tokens[this.at - 1]}"` : ''}, ${found}.${advice}`,
    );
  }

  private accept(token: string): boolean {
    return this.tokens.at(this.at)?.toLowerCase() === token && ++this.at > 0;
  }

  private expect(token: string): void {
    if (!this.accept(token)) this.fail(`"${token}"`);
  }

  private nested(read: () => Expression): Expression {
    if (++this.depth > DEEPEST) throw new Error(`an expression can be nested at most ${DEEPEST} deep.`);
    const expression = read();
    this.depth--;
    return expression;
  }

  private conditional(): Expression {
    return this.nested(() => {
      const test = this.binary(0);
      if (!this.accept('?')) return test;
      const yes = this.conditional();
      this.expect(':');
      return choose(test, yes, this.conditional());
    });
  }

  private binary(level: number): Expression {
    if (level === LEVELS.length) return this.unary();
    if (level === COMPARISON && this.accept('not')) return negate(this.nested(() => this.binary(level)));
    let left = this.binary(level + 1);
    for (
      let join, joined = false;
      (join = LEVELS[level].get(this.tokens.at(this.at)?.toLowerCase() ?? ''));
      joined = true
    ) {
      if (joined && level === COMPARISON) throw new Error('comparisons cannot be chained. Write "a < b and b < c".');
      this.at++;
      left = join(left, this.binary(level + 1));
    }
    return left;
  }

  /** A power binds tighter than a sign on its left, and groups to the right. */
  private unary(): Expression {
    const operand = (): Expression => this.nested(() => this.unary());
    if (this.accept('!')) return negate(operand());
    const sign = this.accept('-') ? -1 : Number(this.accept('+'));
    if (sign !== 0) {
      const signed = operand();
      return (reading) => finite(sign * asNumber(signed(reading)) + 0);
    }
    const base = this.primary();
    return this.accept('^') ? power(base, operand()) : base;
  }

  private primary(): Expression {
    if (this.accept('(')) {
      const inner = this.conditional();
      this.expect(')');
      return inner;
    }
    const token = this.tokens.at(this.at) ?? '';
    const literal = literalOf(token);
    if (literal !== undefined) return (this.at++, () => literal);
    const named = this.name();
    return WORD.test(token) && this.accept('(') ? this.call(named.toLowerCase()) : variable(named);
  }

  private name(): string {
    const token = this.tokens.at(this.at) ?? '';
    if (!WORD.test(token) && !/^`.+`$/s.test(token)) this.fail('a value');
    this.at++;
    return token.startsWith('`') ? token.slice(1, -1).replaceAll('``', '`') : token;
  }

  private call(called: string): Expression {
    if (called === 'asset') return (this.expect(')'), ({ asset }) => asset);
    if (called === 'has') {
      const find = lookUp(this.name());
      this.expect(')');
      return (reading) => find(reading) !== undefined;
    }
    const args = [this.conditional()];
    while (this.accept(',')) args.push(this.conditional());
    this.expect(')');
    const [apply, fewest, most] = called === 'if' ? [undefined, 3, 3] : (FUNCTIONS.get(called) ?? []);
    if (fewest === undefined || most === undefined)
      throw new Error(`unknown function "${called}". ${suggest(called, [...FUNCTIONS.keys(), 'if', 'has', 'asset'])}`);
    if (args.length < fewest || args.length > most) throw new Error(`"${called}" cannot take ${args.length} values.`);
    if (!apply) return choose(args[0], args[1], args[2]);
    return (reading) => {
      const numbers = args.map((argument) => asNumber(argument(reading)));
      return numbers.some(Number.isNaN) ? undefined : finite(apply(...numbers));
    };
  }
}

function literalOf(token: string): ReturnType<Expression> {
  if (/^\d{16,}$/.test(token) && !Number.isSafeInteger(Number(token)) && BigInt(token) < 2n ** 64n)
    return BigInt(token);
  if (/^\.?\d/.test(token)) return finite(Number(token));
  if (/^(true|false)$/i.test(token)) return token.length === 4;
  return /^(['"]).*\1$/s.test(token) ? token.slice(1, -1) : undefined;
}

const choose =
  (test: Expression, yes: Expression, no: Expression): Expression =>
  (reading) => {
    const truth = truthOf(test(reading));
    return truth === undefined ? undefined : (truth ? yes : no)(reading);
  };

const negate = (operand: Expression): Expression =>
  choose(
    operand,
    () => false,
    () => true,
  );

export const parseExpression = (text: string): Expression => new Parser(text).whole();

export const formula = (description: string): Option<Expression> =>
  name(description).map(parseExpression, 'expression');
