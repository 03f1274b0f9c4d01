// Parses an operand as gcc and clang print it into inline assembly, in AT&T or Intel syntax.

export type Syntax = 'att' | 'intel';

/** A number plus at most one symbol, as in `8+table@GOTOFF`. */
export interface Displacement {
  readonly amount: bigint;
  readonly symbol?: string;
  /** What follows the symbol's `@`, in lower case. */
  readonly modifier?: string;
}

export interface MemoryOperand extends Displacement {
  readonly kind: 'memory';
  readonly segment?: string;
  readonly base?: string;
  readonly index?: string;
  readonly scale: number;
}

export type Operand =
  | { readonly kind: 'register'; readonly name: string }
  | ({ readonly kind: 'immediate' } & Displacement)
  | MemoryOperand;

const REGISTER = /^([re]?([a-d]x|[sd]i|[sbi]p)|[a-d][lh]|([sd]i|[sb]p)l|r(8|9|1[0-5])[dwbl]?|[xyz]mm\d+|st(\(\d\))?)$/;
const NUMBER = /^(0x[\da-f]+|\d+)$/i;
const SYMBOL = /^[^\d\s@%:,*()[\]"][^\s@%:,*()[\]"]*$/;
const MODIFIER = /@(\w+)$/;
const ATT_MEMORY = /^(?:%([c-gs]s):)?([^%]*?)(?:\((?:%(\w+))?(?:,%(\w+)(?:,([1248]))?)?\))?$/;
const INTEL_MEMORY = /^(\w+ PTR )?(?:([c-gs]s):)?([^[\]]*)(?:\[([^[\]]+)\])?$/i;
const INTEL_OFFSET = /\boffset (?:FLAT:)?([\w.$]*)/gi;

/** Undefined for a bare number or name, which either syntax may write, each with another meaning. */
export function syntaxOf(text: string): Syntax | undefined {
  if (/%|^\$/.test(text)) return 'att';
  return /\[|\bPTR |^offset /i.test(text) ? 'intel' : undefined;
}

export function isRegisterName(text: string): boolean {
  return REGISTER.test(text);
}

function termsOf(text: string): { isNegative: boolean; term: string }[] {
  return [...text.replaceAll(' ', '').matchAll(/([+-]*)([^+-]+)/g)].map(([, signs, term]) => ({
    isNegative: signs.replaceAll('+', '').length % 2 === 1,
    term,
  }));
}

function sumOf(terms: ReturnType<typeof termsOf>): Displacement | undefined {
  let sum: Displacement = { amount: 0n };
  for (const { isNegative, term: whole } of terms) {
    // gcc writes `8+table@dtpoff`, and clang `table+8@DTPOFF`.
    const [term, modifier] = [whole.replace(MODIFIER, ''), MODIFIER.exec(whole)?.[1].toLowerCase()];
    if (modifier !== undefined) sum = { ...sum, modifier };
    if (NUMBER.test(term)) {
      sum = { ...sum, amount: sum.amount + (isNegative ? -BigInt(term) : BigInt(term)) };
      continue;
    }
    // A name that starts with a dollar sign is put in parentheses.
    const symbol = term.replace(/^\((.*)\)$/, '$1');
    if (!SYMBOL.test(symbol) || isNegative || sum.symbol !== undefined) return undefined;
    sum = { ...sum, symbol };
  }
  return sum.symbol === undefined && sum.modifier !== undefined ? undefined : sum;
}

function immediate(text: string): Operand | undefined {
  const sum = text === '' ? undefined : sumOf(termsOf(text));
  return sum && { kind: 'immediate', ...sum };
}

function parseAtt(text: string): Operand | undefined {
  if (text.startsWith('%') && isRegisterName(text.slice(1))) return { kind: 'register', name: text.slice(1) };
  if (text.startsWith('$')) return immediate(text.slice(1));
  const [, segment, displacement, base, index, scale = '1'] = (ATT_MEMORY.exec(text) ?? []) as (string | undefined)[];
  const sum = displacement === undefined ? undefined : sumOf(termsOf(displacement));
  return sum && { kind: 'memory', ...sum, segment, base, index, scale: Number(scale) };
}

function parseIntel(text: string): Operand | undefined {
  if (isRegisterName(text)) return { kind: 'register', name: text };
  // After `offset` even a register's name is a symbol.
  const plain = text.replace(INTEL_OFFSET, (_, name: string) => (isRegisterName(name) ? `(${name})` : name));
  const match = INTEL_MEMORY.exec(plain);
  if (!match) return undefined;
  const [, width, segment, outside = '', inside] = match as (string | undefined)[];
  if ((width ?? segment ?? inside) === undefined) {
    const value = immediate(outside);
    // A symbol stands for its address only after `offset`.
    if (value?.kind !== 'immediate' || value.symbol === undefined || /^offset /i.test(text)) return value;
  }
  const constants = termsOf(outside);
  let [base, index, scale]: [string?, string?, number?] = [];
  for (const each of termsOf(inside ?? '')) {
    const factors = each.term.split('*');
    const name = factors.find(isRegisterName);
    const factor = factors.find((other) => other !== name);
    if (name === undefined) constants.push(each);
    else if (each.isNegative || factors.length > 2 || !/^[1248]$/.test(factor ?? '1')) return undefined;
    else if (factor === undefined && base === undefined) base = name;
    else if (index === undefined) [index, scale] = [name, Number(factor ?? 1)];
    else return undefined;
  }
  const sum = sumOf(constants);
  return sum && { kind: 'memory', ...sum, segment, base, index, scale: scale ?? 1 };
}

/** Undefined if it is not an operand. */
export function parseOperand(text: string, syntax: Syntax): Operand | undefined {
  if (text === '') return undefined;
  return syntax === 'att' ? parseAtt(text) : parseIntel(text);
}
