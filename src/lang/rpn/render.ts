import { printable } from '../../support/base/text';
import { Diagnostic, Position, inReadingOrder } from '../../model/program/diagnostic';
import { sourceLine } from './source';

const INDENT = '    ';
/** Of a long line, this many characters are shown on each side of the caret. */
const CONTEXT = 100;

function visible(text: string): string {
  return text.split('\t').map(printable).join('\t');
}

function excerpt({ file, line, column }: Position): string[] {
  const text = sourceLine(file, line)?.trimEnd();
  if (!text) return [];
  const caret = Math.min(column - 1, text.length);
  const before = visible((caret > CONTEXT ? '…' : '') + text.slice(Math.max(0, caret - CONTEXT), caret));
  const after = visible(text.slice(caret, caret + CONTEXT) + (text.length > caret + CONTEXT ? '…' : ''));
  // Tabs stay, so that the caret lines up at any tab width.
  return [before + after, `${before.replace(/[^\t]/gu, ' ')}^`];
}

function render({ severity, at, message, hint }: Diagnostic): string {
  const heading = printable(`${at.file}:${at.line}:${at.column}: ${severity}: ${message}`);
  const details = [...excerpt(at), ...(hint?.split('\n').map(printable) ?? [])];
  return [heading, ...details.map((line) => INDENT + line)].map((line) => `${line}\n`).join('');
}

/** Each diagnostic with its line, a caret and its hint, in the order of the text. Every line ends with a newline. */
export function renderDiagnostics(diagnostics: readonly Diagnostic[]): string {
  return inReadingOrder(diagnostics).map(render).join('');
}
