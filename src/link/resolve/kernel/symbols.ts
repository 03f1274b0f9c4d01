// The symbols of a kernel or a module. They stay in the text that /proc/kallsyms gives, sorted by address, because
// searching 200,000 lines is far quicker than parsing them.
import { append, remembered } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { globMatcher } from '../../../support/base/glob';

export interface KernelSymbol {
  readonly name: string;
  readonly address: bigint;
  readonly isCode: boolean;
  /** Known only from an ELF file. */
  readonly size?: bigint;
}

const DIGITS = 16;
const NAME_COLUMN = DIGITS + 3;
const CODE_LETTERS = 'tTwW';
/** A search by name reads the whole text, so after this many it pays to index it. */
const SEARCHES_BEFORE_INDEX = 100;
/** Symbols in code at which no function starts: padding, type hashes, cold parts and the bounds of sections. */
const NOT_A_FUNCTION = /^(__pfx_|__cfi_|\.L)|\.cold(\.\d+)?$|^_[se]?(init)?text$|_text_(start|end)$/;

function digitsOf(address: bigint): string {
  return address.toString(16).padStart(DIGITS, '0');
}

export function isFunction({ name, isCode }: KernelSymbol): boolean {
  return isCode && !NOT_A_FUNCTION.test(name);
}

export class KernelSymbols {
  private readonly searched = new Map<string, KernelSymbol[]>();
  private readonly addresses = new Map<string, bigint | undefined>();
  private linesByName?: Map<string, string[]>;

  constructor(
    private readonly text: string,
    private readonly sizes: ReadonlyMap<string, bigint> = new Map(),
  ) {}

  static from(symbols: readonly KernelSymbol[]): KernelSymbols {
    const lineOf = ({ address, isCode, name }: KernelSymbol): string =>
      `${digitsOf(address)} ${isCode ? 't' : 'd'} ${name}`;
    const sizes = new Map(symbols.flatMap((symbol) => (symbol.size ? [[lineOf(symbol), symbol.size] as const] : [])));
    return new KernelSymbols([...new Set(symbols.map(lineOf))].sort().join('\n') + '\n', sizes);
  }

  private parse(line: string): KernelSymbol {
    const address = BigInt(`0x${line.slice(0, DIGITS)}`);
    const isCode = CODE_LETTERS.includes(line[DIGITS + 1]);
    return { name: line.slice(NAME_COLUMN), address, isCode, size: this.sizes.get(line) };
  }

  private lineStart(position: number): number {
    return position <= 0 ? 0 : this.text.lastIndexOf('\n', position - 1) + 1;
  }

  private symbolAt(start: number): KernelSymbol {
    return this.parse(this.text.slice(start, this.text.indexOf('\n', start)));
  }

  /** The start of the first line whose address is greater. */
  private firstAbove(address: bigint): number {
    const wanted = digitsOf(BigInt.asUintN(64, address));
    let low = 0;
    let high = this.text.length;
    while (low < high) {
      const start = this.lineStart((low + high) >>> 1);
      if (this.text.slice(start, start + DIGITS) > wanted) high = start;
      else low = this.text.indexOf('\n', start) + 1;
    }
    return low;
  }

  private indexed(): Map<string, string[]> {
    const lines = new Map<string, string[]>();
    for (const line of this.text.split('\n')) if (line !== '') append(lines, line.slice(NAME_COLUMN), line);
    return lines;
  }

  named(name: string): KernelSymbol[] {
    if (this.searched.size >= SEARCHES_BEFORE_INDEX) this.linesByName ??= this.indexed();
    if (this.linesByName) return (this.linesByName.get(name) ?? []).map((line) => this.parse(line));
    return [...remembered(this.searched, name, () => this.search(name))];
  }

  private search(name: string): KernelSymbol[] {
    const wanted = ` ${name}\n`;
    const found: KernelSymbol[] = [];
    for (let at = this.text.indexOf(wanted); at >= 0; at = this.text.indexOf(wanted, at + 1)) {
      const symbol = this.symbolAt(this.lineStart(at));
      if (symbol.name === name) found.push(symbol);
    }
    return found;
  }

  addressOf(name: string): bigint | undefined {
    return remembered(this.addresses, name, () => {
      const at = this.text.indexOf(` ${name}\n`);
      return at < 0 ? undefined : this.symbolAt(this.lineStart(at)).address;
    });
  }

  matching(glob: string): KernelSymbol[] {
    const matches = globMatcher(glob);
    const fixedStart = /^[^*?[\\]*/.exec(glob)?.[0] ?? '';
    const found: KernelSymbol[] = [];
    for (let at = this.text.indexOf(` ${fixedStart}`); at >= 0; at = this.text.indexOf(` ${fixedStart}`, at + 1)) {
      const start = this.lineStart(at);
      const name = this.text.slice(at + 1, this.text.indexOf('\n', at));
      if (at + 1 === start + NAME_COLUMN && matches(name)) found.push(this.symbolAt(start));
    }
    return found;
  }

  names(): string[] {
    return this.text.split('\n').map((line) => line.slice(NAME_COLUMN));
  }

  /** The symbols at the address and below it, nearest first. */
  *downFrom(address: bigint): Generator<KernelSymbol> {
    for (let end = this.firstAbove(address); end > 0;) {
      end = this.lineStart(end - 1);
      yield this.symbolAt(end);
    }
  }

  /** The symbol that the address lies in; of several that start together, a function. */
  holding(address: bigint): KernelSymbol | undefined {
    let first: KernelSymbol | undefined;
    for (const symbol of this.downFrom(address)) {
      if (symbol.address !== (first ??= symbol).address) break;
      if (isFunction(symbol)) return symbol;
    }
    return first;
  }

  /** Its size, or failing that the distance to the next symbol. */
  extentOf({ address, size }: KernelSymbol): bigint | undefined {
    const next = this.firstAbove(address);
    return size ?? (next < this.text.length ? this.symbolAt(next).address - address : undefined);
  }

  /** The nearest function at or below the address whose name no other symbol has. */
  anchorFor(address: bigint): KernelSymbol | undefined {
    for (const symbol of this.downFrom(address)) {
      if (isFunction(symbol) && this.named(symbol.name).length === 1) return symbol;
    }
    return undefined;
  }
}

/** A name may come from a PPDF, and goes into commands for tracefs, so anything but a plain one is refused. */
export function checkName(name: string): string {
  if (/^[\w.$]+$/.test(name)) return name;
  throw new UserError(`${JSON.stringify(name)} is not a name that the kernel can take`);
}
