// What cpp reads: cleaned UTF-8 copies of the user's files, in which text that cpp would damage is replaced by a mark.
import { realpathSync, statSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { remembered } from '../../support/base/collections';
import { tolerating, UserError } from '../../support/base/errors';
import { Diagnostics } from '../../model/program/diagnostic';
import { cleanLines } from './clean';
import { Defines } from './defines';
import { leadingKey } from './keys';
import { MAX_INCLUDED_FILES, MAX_SOURCE_BYTES } from './limits';
import { CHARACTER, STRING } from './quoted';
import { readSource } from './source';
import { Line } from './span';

const DIRECTIVE =
  /^\s*#\s*(?:include|define|undef|if|ifdef|ifndef|elif|elifdef|elifndef|else|endif|error|warning|pragma)\b/;
const INCLUDE = /^(\s*#\s*include\s*)"([^"]+)"/;
/** Text that cpp would damage: `//` and `/*` in paths (real comments are gone), stray quotes, and non-ASCII letters. */
const FRAGILE = String.raw`\/[/*]+|"[^]*|'|[^ -~]+|\$\{\w+\}`;
const PIECE = new RegExp(String.raw`${STRING}|${CHARACTER}|(${FRAGILE})|(\$?\w+| {2,})`, 'g');
/** A value that cpp may see, so that `#if` can compute with it and `#include` can name it. */
const PLAIN_VALUE = /^(?:[\w +*%<>&|^~()-]*|"[\w ./-]*"|'\w')$/;
/** Stands around the number of a hidden text. Cleaning has left no control character outside quotes. */
const MARK = '\x01';

export function isDirective({ text }: Line): boolean {
  return DIRECTIVE.test(text);
}

export class CppInput {
  /** The lines that each copy was made from, by the copy's path. */
  readonly copies = new Map<string, readonly Line[]>();
  private readonly copyOfFile = new Map<string, string>();
  private readonly hidden = new Map<string, number>();
  private readonly hiddenTexts: string[] = [];
  private bytes = 0;

  constructor(
    private readonly folder: string,
    private readonly defines: Defines,
    private readonly report: Diagnostics,
  ) {}

  /** Copies a file and those that it includes, and gives the copy's path. */
  copy(lines: readonly Line[]): string {
    const { file } = lines[0];
    const copy = path.join(this.folder, `dprobes-source-${this.copies.size}`);
    this.copies.set(copy, lines);
    this.copyOfFile.set(tolerating(['ENOENT'], () => realpathSync(file)) ?? file, copy);
    const text = lines.map((line, index) => this.forCpp(line, lines[index - 1]?.text.endsWith('\\') ?? false));
    writeFileSync(copy, `${text.join('\n')}\n\n`);
    return copy;
  }

  defineOptions(): string[] {
    return [...this.defines].flatMap(([key, value]) => {
      const seen = PLAIN_VALUE.test(value) ? value : this.hide(value);
      return [`-D${key}=${seen}`, `-D$${key}=${seen}`];
    });
  }

  /** cpp's output with the hidden texts put back, or undefined if that makes it longer than `room`. */
  restore(text: string, room = MAX_SOURCE_BYTES): string | undefined {
    const parts = text.split(MARK).map((part, index) => (index % 2 ? (this.hiddenTexts[Number(part)] ?? '') : part));
    return parts.reduce((length, part) => length + part.length, 0) > room ? undefined : parts.join('');
  }

  private hide(text: string): string {
    const index = remembered(this.hidden, text, () => this.hiddenTexts.push(text) - 1);
    return `${MARK}${index}${MARK}`;
  }

  private forCpp(line: Line, continued: boolean): string {
    const { text, file } = line;
    const include = INCLUDE.exec(text);
    if (include) return this.inclusion(include[1], include[2], file) ?? text;
    if (!continued && !isDirective(line) && text.trimStart().startsWith('#')) return this.hide(text);
    const key = leadingKey(text);
    const isName = /^\s*(?:name|offset|address)/i.test(key);
    const rest = text.slice(key.length).replace(PIECE, (piece, fragile?: string, inName?: string) => {
      if (fragile) return this.hide(piece);
      if (!isName || !inName) return piece;
      // cpp would join runs of spaces, and put one into lib.so.$VERSION.
      const value = piece.startsWith(' ') ? piece : this.defines.get(piece.replace(/^\$/, ''));
      return value === undefined ? piece : this.hide(value);
    });
    // A macro may be named like a key.
    return (key && this.hide(key)) + rest;
  }

  /** An error becomes `#error`, since an `#if` may leave the line out. Undefined lets cpp search for the file. */
  private inclusion(directive: string, name: string, includer: string): string | undefined {
    const file = path.isAbsolute(name) ? name : path.join(path.dirname(includer), name);
    const real = tolerating(['ENOENT', 'ENOTDIR', 'ELOOP', 'EACCES', 'ENAMETOOLONG'], () => realpathSync(file));
    if (real === undefined) return undefined;
    try {
      return `${directive}"${this.copyOfFile.get(real) ?? this.copyIncluded(file)}"`;
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      return `#error ${this.hide(error.message)}`;
    }
  }

  private copyIncluded(file: string): string {
    const status = statSync(file);
    if (!status.isFile()) throw new UserError(`cannot include ${file}: it is not a regular file`);
    if (this.copies.size > MAX_INCLUDED_FILES) {
      throw new UserError(`more than ${MAX_INCLUDED_FILES} files are included, the limit`);
    }
    this.bytes += status.size;
    if (this.bytes > MAX_SOURCE_BYTES) {
      throw new UserError(`the included files come to more than ${MAX_SOURCE_BYTES >> 20} MiB, the limit`);
    }
    return this.copy(cleanLines(file, readSource(file), this.report));
  }
}
