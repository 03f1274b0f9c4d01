// Blanks out comments, and turns what word processors make of spaces, quotes and signs back into ASCII.
// Every character keeps its column.
import { Position, Diagnostics } from '../../model/program/diagnostic';
import { CHARACTER, STRING } from './quoted';
import { Line } from './span';

const TOKEN = /\/[/*]|[^ !#-~]|'/g;
const PLAIN_QUOTED = new RegExp(`${STRING}|${CHARACTER}`, 'y');
const CURLY_STRING = /[“”„«][^"“”„«»]*["“”»]|"[^"“”„«»]*[“”»]/y;
const CURLY_CHARACTER = /[‘’‚][^‘’‚]*[‘’]/y;
const NAME_KEY = /^\s*name\s*=\s*$/i;

function matchAt(pattern: RegExp, text: string, index: number): string | undefined {
  pattern.lastIndex = index;
  return pattern.exec(text)?.[0];
}

function quotedAt(text: string, index: number): string | undefined {
  const requoted = (pattern: RegExp, quote: string): string | undefined => {
    const found = matchAt(pattern, text, index);
    return found && quote + found.slice(1, -1) + quote;
  };
  return matchAt(PLAIN_QUOTED, text, index) ?? requoted(CURLY_STRING, '"') ?? requoted(CURLY_CHARACTER, "'");
}

function plainCharacter(character: string, inPath: boolean): string {
  if (/[\s\p{Cc}]/u.test(character)) return ' ';
  if (inPath) return character;
  if (/[\u2010-\u2014\u2212]/.test(character)) return '-';
  return /[\uff01-\uff5e]/.test(character) ? character.normalize('NFKC') : character;
}

class Cleaner {
  /** Where the block comment that is still open began. */
  openComment?: Position;

  constructor(private readonly file: string) {}

  clean(raw: string, number: number): string {
    const equals = raw.indexOf('=');
    let pathStart = Infinity;
    let quotesClose = true;
    let text = '';
    while (text.length < raw.length) {
      if (this.openComment) {
        const close = raw.indexOf('*/', text.length);
        if (close < 0) break;
        this.openComment = undefined;
        text += ' '.repeat(close + 2 - text.length);
      }
      TOKEN.lastIndex = text.length;
      const found = TOKEN.exec(raw);
      const index = found?.index ?? raw.length;
      const passedEquals = equals >= text.length && equals < index;
      text += raw.slice(text.length, index);
      if (!found) break;
      if (passedEquals && NAME_KEY.test(text.slice(0, equals + 1))) {
        pathStart = raw.length - raw.slice(equals + 1).trimStart().length;
      }
      const inPath = index >= pathStart && /[^"'“”„«‘]/.test(raw[pathStart]);
      if (found[0] === '/*') {
        this.openComment = { file: this.file, line: number, column: index + 1 };
        text += '  ';
      } else if (found[0] === '//') {
        // A bare path may hold "//", so there a comment needs a space on one side.
        const joined = (index === pathStart || /\S/.test(raw[index - 1] ?? '')) && /\S/.test(raw[index + 2] ?? '');
        if (!inPath || !joined) break;
        text += '//';
      } else {
        const quoted: string | undefined = quotesClose && !inPath ? quotedAt(raw, index) : undefined;
        // Looking for the end again from each later quote would take quadratic time.
        if (found[0] === '"' && !(quoted && raw.startsWith(quoted, index))) quotesClose = false;
        text += quoted ?? plainCharacter(found[0], inPath);
      }
    }
    return text.trimEnd();
  }
}

export function cleanLines(file: string, rawLines: readonly string[], report: Diagnostics): Line[] {
  const cleaner = new Cleaner(file);
  const lines = rawLines.map((raw, index): Line => {
    const text = index === 0 && raw.startsWith('#!') ? '' : cleaner.clean(raw, index + 1);
    return { file, number: index + 1, written: text, text };
  });
  if (cleaner.openComment) report.error(cleaner.openComment, 'this comment never ends', 'close it with */');
  return lines;
}
