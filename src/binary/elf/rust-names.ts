// Rust's two manglings: the legacy one, which borrows C++'s nested names, and v0.

const LEGACY = /^_ZN(.+)17h[0-9a-f]{16}E(\..*)?$/;
const LEGACY_ESCAPES: Readonly<Record<string, string>> = {
  SP: '@',
  BP: '*',
  RF: '&',
  LT: '<',
  GT: '>',
  LP: '(',
  RP: ')',
  C: ',',
};

const BASIC_TYPES: Readonly<Record<string, string>> = {
  a: 'i8',
  b: 'bool',
  c: 'char',
  d: 'f64',
  e: 'str',
  f: 'f32',
  h: 'u8',
  i: 'isize',
  j: 'usize',
  l: 'i32',
  m: 'u32',
  n: 'i128',
  o: 'u128',
  p: '_',
  s: 'i16',
  t: 'u16',
  u: '()',
  v: '...',
  x: 'i64',
  y: 'u64',
  z: '!',
};
const POINTERS: Readonly<Record<string, string>> = { R: '&', Q: '&mut ', P: '*const ', O: '*mut ' };
const BASE62 = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ';
/** References to earlier parts can make a short name endless or huge. */
const MAX_STEPS = 2000;

function legacyPath(nested: string): string | undefined {
  const parts: string[] = [];
  for (let rest = nested; rest !== '';) {
    const digits = /^\d+/.exec(rest)?.[0];
    if (digits === undefined) return undefined;
    const end = digits.length + Number(digits);
    parts.push(rest.slice(digits.length, end).replace(/^_\$/, '$'));
    rest = rest.slice(end);
  }
  return parts
    .join('::')
    .replaceAll('..', '::')
    .replace(/\$(?:u([0-9a-f]{2,5})|([A-Z]+))\$/g, (whole, code?: string, name = '') =>
      code ? String.fromCodePoint(parseInt(code, 16)) : (LEGACY_ESCAPES[name as string] ?? whole),
    );
}

/** Reads a v0 name after its `_R`, leaving out lifetimes. It throws a SyntaxError at what it cannot read. */
class V0Reader {
  private at = 0;
  private steps = 0;

  constructor(private readonly text: string) {}

  /** `separator` comes before generic arguments: `::` in a value's path, nothing in a type's. */
  path(separator: string): string {
    const tag = this.tag();
    if (tag === 'B') return this.earlier(() => this.path(separator));
    if (tag === 'C') return this.identifier().name;
    if (tag === 'I') {
      const generic = this.path(separator);
      const items = this.list(() => this.argument()).filter(Boolean);
      return items.length > 0 ? `${generic}${separator}<${items.join(', ')}>` : generic;
    }
    if (tag === 'N') {
      const namespace = this.tag();
      const parent = this.path(separator);
      const { name, index } = this.identifier();
      if (namespace >= 'a') return name === '' ? parent : `${parent}::${name}`;
      return `${parent}::{${namespace === 'C' ? 'closure' : 'shim'}${name && `:${name}`}#${index}}`;
    }
    if (tag === 'M' || tag === 'X') {
      // The module that holds the `impl`, which the name does not show.
      this.optionalNumber('s');
      this.path('');
    } else if (tag !== 'Y') throw new SyntaxError();
    return tag === 'M' ? `<${this.type()}>` : `<${this.type()} as ${this.path('')}>`;
  }

  private tag(): string {
    if (++this.steps > MAX_STEPS || this.at >= this.text.length) throw new SyntaxError();
    return this.text[this.at++];
  }

  private take(pattern: RegExp): string {
    const found = pattern.exec(this.text.slice(this.at))?.[0];
    if (found === undefined) throw new SyntaxError();
    this.at += found.length;
    return found;
  }

  private skip(letter: string): boolean {
    const found = this.text[this.at] === letter;
    if (found) this.at++;
    return found;
  }

  private number(): number {
    const digits = [...this.take(/^[0-9a-zA-Z]*_/).slice(0, -1)];
    return digits.length === 0 ? 0 : digits.reduce((value, digit) => value * 62 + BASE62.indexOf(digit), 0) + 1;
  }

  private optionalNumber(letter: string): number {
    return this.skip(letter) ? this.number() + 1 : 0;
  }

  private identifier(): { name: string; index: number } {
    const index = this.optionalNumber('s');
    const length = parseInt(this.take(/^(0|[1-9]\d*)_?/));
    this.at += length;
    return { name: this.text.slice(this.at - length, this.at), index };
  }

  private list(item: () => string): string[] {
    const items: string[] = [];
    while (!this.skip('E')) items.push(item());
    return items;
  }

  private earlier(read: () => string): string {
    const target = this.number();
    const resume = this.at;
    this.at = target;
    const text = read();
    this.at = resume;
    return text;
  }

  private argument(): string {
    if (this.optionalNumber('L') > 0) return '';
    return this.skip('K') ? this.constant() : this.type();
  }

  private constant(): string {
    const tag = this.tag();
    if (tag === 'B') return this.earlier(() => this.constant());
    if (tag === 'p') return '_';
    const sign = this.skip('n') ? '-' : '';
    const value = BigInt(`0x0${this.take(/^[0-9a-f]*_/).slice(0, -1)}`);
    return tag === 'b' ? String(value !== 0n) : sign + value;
  }

  private type(): string {
    const tag = this.tag();
    if (tag in BASIC_TYPES) return BASIC_TYPES[tag];
    if (tag in POINTERS) {
      this.optionalNumber('L');
      return POINTERS[tag] + this.type();
    }
    if (tag === 'B') return this.earlier(() => this.type());
    if (tag === 'A') return `[${this.type()}; ${this.constant()}]`;
    if (tag === 'S') return `[${this.type()}]`;
    if (tag === 'T') {
      const items = this.list(() => this.type());
      return `(${items.join(', ')}${items.length === 1 ? ',' : ''})`;
    }
    if (tag === 'F') return this.functionType();
    if (tag === 'D') return this.traitObject();
    this.at--;
    return this.path('');
  }

  private functionType(): string {
    this.optionalNumber('G');
    const safety = this.skip('U') ? 'unsafe ' : '';
    const abi = this.skip('K') ? `extern "${this.skip('C') ? 'C' : this.identifier().name}" ` : '';
    const parameters = this.list(() => this.type()).join(', ');
    return `${safety}${abi}fn(${parameters})${this.skip('u') ? '' : ` -> ${this.type()}`}`;
  }

  private traitObject(): string {
    this.optionalNumber('G');
    const traits = this.list(() => {
      let trait = this.path('');
      while (this.skip('p')) {
        const binding = `${this.identifier().name} = ${this.type()}>`;
        trait = trait.endsWith('>') ? `${trait.slice(0, -1)}, ${binding}` : `${trait}<${binding}`;
      }
      return trait;
    });
    this.optionalNumber('L');
    return `dyn ${traits.join(' + ')}`;
  }
}

/** The path, without its hash. Undefined if the name is not Rust's. */
export function demangleRust(name: string): string | undefined {
  // LLVM adds this to a local function that it makes visible; it is the same function.
  const whole = name.replace(/\.llvm\.\d+$/, '');
  const legacy = LEGACY.exec(whole);
  if (legacy) return legacyPath(legacy[1])?.concat(legacy[2] ?? '');
  const v0 = /^_R(\w+)(\..*)?$/.exec(whole);
  try {
    return v0 ? new V0Reader(v0[1]).path('::') + (v0[2] ?? '') : undefined;
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}
