// Finds a statement's row in the instruction table, by its keywords.
import { InstructionName, INSTRUCTIONS } from '../../model/program/instructions';
import { isDataOperand } from '../../model/program/operands';
import { BARE_SYMBOL } from './expression';
import { alternatives, spellingHint, Mistake, shown } from './mistake';
import { Span } from './span';

/** The rows that share the keywords read so far, and the keywords that may follow. */
export interface Keywords {
  readonly spelling: string;
  readonly rows: InstructionName[];
  readonly next: Map<string, Keywords>;
}

/** Keywords as the manual writes them: `push mem, u8`. */
export function spelled(syntax: string): string {
  return syntax.replace(/(?<= \w+) /, ', ');
}

function keywordTree(): Keywords {
  const root: Keywords = { spelling: '', rows: [], next: new Map() };
  for (const name of Object.keys(INSTRUCTIONS) as InstructionName[]) {
    const { syntax, aliases = [], stage, operand } = INSTRUCTIONS[name];
    if (stage === 'linked' || operand === 'display') continue;
    for (const words of [syntax, ...aliases].map((each) => each.split(' '))) {
      let node = root;
      words.forEach((word, index) => {
        const spelling = spelled(words.slice(0, index + 1).join(' '));
        const child = node.next.get(word) ?? { spelling, rows: [], next: new Map() };
        node.next.set(word, child);
        node = child;
      });
      node.rows.push(name);
    }
  }
  return root;
}

const ROOT = keywordTree();
const WORD = new RegExp(`^${BARE_SYMBOL}`, 'u');

export function leadingWord({ text }: Span): string {
  return WORD.exec(text)?.[0] ?? '';
}

/** Whether `push word` is an instruction of its own, so that a symbol of that name needs quotes. */
export function isPushKeyword(word: string): boolean {
  return ROOT.next.get('push')?.next.has(word.toLowerCase()) ?? false;
}

export function unknownKeyword({ spelling, rows, next }: Keywords, rest: Span): Mistake {
  const word = leadingWord(rest);
  const operands = rows.map((row) => INSTRUCTIONS[row].operand).filter((kind) => kind !== 'none');
  const operand = operands.slice(0, 1).map((kind) => (isDataOperand(kind) ? 'a text' : 'a number'));
  const choices = `it takes ${alternatives([...operand, ...next.keys()])}`;
  if (rest.text === '') return new Mistake(rest, `"${spelling}" is incomplete`, choices);
  return new Mistake(
    rest,
    `"${spelling}" does not take ${shown(word || rest.text)}`,
    spellingHint(word, next.keys()) ?? choices,
  );
}

/** The longest run of keywords that the statement starts with, and its operand. */
export function matchKeywords(statement: Span): { keywords: Keywords; operand: Span } {
  let keywords = ROOT;
  let rest = statement;
  for (;;) {
    const word = leadingWord(rest);
    const next = keywords.next.get(word.toLowerCase());
    if (!next) break;
    keywords = next;
    rest = rest.slice(word.length);
    // A last comma stays: `push lv,` has lost its operand, and is not `push lv`.
    if (/^,./.test(rest.text)) rest = rest.slice(1);
  }
  if (keywords === ROOT) {
    const word = leadingWord(rest) || rest.text;
    const hint =
      spellingHint(word, [...ROOT.next.keys(), 'proc', 'endproc']) ?? 'dprobes.lang(8) lists the instructions';
    throw new Mistake(rest, `unknown instruction ${shown(word)}`, hint);
  }
  if (keywords.rows.length === 0) throw unknownKeyword(keywords, rest);
  return { keywords, operand: rest };
}
