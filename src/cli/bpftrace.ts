// Tells a user who gave us a bpftrace script what it is. Only a command that has already failed asks, so nothing that
// would have run is ever refused.
import fs from 'node:fs';
import path from 'node:path';
import { UsageError, UserError, unlessSystemError } from '../support/base/errors';
import { sourceText } from '../lang/rpn/source';

/** A script shows what it is well within this many characters, and the patterns below stay quick. */
const EXAMINED = 1 << 16;
const DEBIAN_PAGE = '/usr/share/doc/dprobes/docs/one-liners.md';
const INSTEAD = 'dprobes has tools for the usual jobs, and runs SystemTap scripts';

/** The kinds of probe that only bpftrace has. */
const FOREIGN_KINDS = '[ku](?:ret)?probe|k(?:ret)?func|fentry|fexit|profile|interval|software|hardware';
/** We have some of these too, and the abbreviations could be anything, so they count only before a block. */
const OTHER_KINDS = '(?:raw)?tracepoint|usdt|(?:async)?watchpoint|iter|[ku]r?|fr?|r?t|[Upishw]';

const COMMENT_OR_STRING = /"(?:[^"\\\n]|\\.)*"|\/\/.*|\/\*[^]*?\*\/|^[ \t]*#.*/gm;
/** A probe of a SystemTap script, or a header of a probe file. */
const OUR_SYNTAX = /(?<![\w$@.:>/-])probe(?:\s+[\w$@%]|\s*\{\s*\w)|^[ \t]*(?:name|offset)[ \t]*=/im;
const PROBE_WITH_BLOCK = new RegExp(
  `(?:^|[};])[ \\t]*(?:(?:BEGIN|END)\\b|(?:${FOREIGN_KINDS}|${OTHER_KINDS}):(?!:))[^{};]{0,2000}\\{`,
  'm',
);
/** `uprobe:12` is a line of our function `uprobe`, and `kprobe:read=vfs_read` is an event in a group. */
const BARE_PROBE = new RegExp(`^\\s*(?:(?:${FOREIGN_KINDS}):(?![:\\d])|usdt:\\.*/)[^\\s=]+(?:\\s|$)`);

/** `file` is the name under which the text was given as a probe file or a script. */
export function isBpftrace(text: string, file = ''): boolean {
  const code = text.slice(0, EXAMINED).replace(COMMENT_OR_STRING, (found) => (found.startsWith('"') ? '""' : ' '));
  if (OUR_SYNTAX.test(code)) return false;
  return /^#!.*\bbpftrace\b/.test(text) || PROBE_WITH_BLOCK.test(code) || (/\.bt$/i.test(file) && code.includes('{'));
}

/** A wrong command line is refused before any file is read. A pipe or a device is left alone. */
function unreadScript(word: string): string | undefined {
  if (!/\.bt$/i.test(word)) return undefined;
  return unlessSystemError(() => {
    const stats = fs.statSync(word);
    return stats.isFile() && stats.size <= EXAMINED ? fs.readFileSync(word, 'utf8') : undefined;
  });
}

function whatItIs(word: string): string | undefined {
  const source = sourceText(word);
  if (source === undefined ? isBpftrace(unreadScript(word) ?? '') : isBpftrace(source, word))
    return `${word} is a bpftrace script; ${INSTEAD}`;
  if (isBpftrace(word)) return `that is a bpftrace script; ${INSTEAD}`;
  if (!BARE_PROBE.test(word)) return undefined;
  return `"${word}" is a bpftrace probe; here a place is FUNCTION or FUNCTION%return, and --name gives its file or "kernel"`;
}

function pageOfOneLiners(): string {
  const own = path.join(__dirname, '../../docs/one-liners.md');
  return !fs.existsSync(own) && fs.existsSync(DEBIAN_PAGE) ? DEBIAN_PAGE : own;
}

/**
 * A better error of the same exit status if bpftrace's language caused this one, and else the same error. `programs` are
 * the files and texts that the command took for what to run. If its line was wrong, any of the `words` may be one.
 */
export function explainBpftrace(error: unknown, words: readonly string[], programs: readonly string[]): unknown {
  if (!(error instanceof UserError) || 'exitStatus' in error) return error;
  const isUsage = error instanceof UsageError;
  const what = (isUsage ? words : programs).map(whatItIs).find(Boolean);
  if (what === undefined) return error;
  const message = `${what}; see the one-liners beside bpftrace's in ${pageOfOneLiners()}`;
  return isUsage ? new UsageError(message) : new UserError(message);
}
