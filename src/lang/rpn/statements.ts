// Tells what kind of statement each line is.
import { nearest } from '../../support/base/nearest';
import { Diagnostics } from '../../model/program/diagnostic';
import { NAME, folded } from '../../model/program/operands';
import { KEYS, Setting } from './keys';
import { MAX_STATEMENT_LENGTH } from './limits';
import { spellingHint, Mistake, shown } from './mistake';
import { expectEnd, ONE_A_LINE, unquoted } from './quoted';
import { Line, Span } from './span';

export interface CodeStatement {
  readonly kind: 'label' | 'instruction';
  readonly span: Span;
}

export type Statement =
  | CodeStatement
  | ({ readonly kind: 'setting' } & Setting)
  | { readonly kind: 'proc'; readonly span: Span; readonly name?: Span }
  | { readonly kind: 'endproc'; readonly span: Span };

const LEADING_NAME = new RegExp(`^${NAME}`, 'u');
const LABEL = new RegExp(`^(${NAME}) *:(?!:)`, 'u');

/** The name of a label or procedure, which must be all that is left of the statement. */
export function nameIn(span: Span, what: string): Span {
  const length = LEADING_NAME.exec(span.text)?.[0].length;
  if (!length) throw new Mistake(span, `the name of a ${what} is missing here`);
  expectEnd(span.slice(length));
  return span.slice(0, length);
}

/** The value of the key `label`, in lower case. */
export function labelIn(value: Span): string {
  return folded(nameIn(value.respelt(unquoted(value)), 'label').text);
}

/** A misspelt key, or one without its `=`, is reported and then taken as meant, so that no other errors follow. */
function setting(span: Span, word: string, separator: string, report: Diagnostics): Statement[] {
  const written = span.slice(0, word.length);
  const value = span.slice(word.length + separator.length);
  let key = KEYS.get(word.toLowerCase());
  if (!key) {
    const hint = spellingHint(word, KEYS.keys());
    report.error(written.at, `unknown key ${shown(word)}`, hint ?? 'dprobes.lang(8) lists the keys');
    key = hint ? KEYS.get(nearest(word, KEYS.keys()) ?? '') : undefined;
  } else if (!separator.includes('=')) {
    report.error(span.slice(word.length).at, `"=" is missing after "${word}"`, `write ${word} = ${value.text || '…'}`);
  }
  return key ? [{ kind: 'setting', key, written, value }] : [];
}

function unlabelled(span: Span, report: Diagnostics): Statement[] {
  if (span.text === '') return [];
  const [, word = '', separator = ''] = /^([\w-]+)(\s*=?)/.exec(span.text) ?? [];
  const lowered = word.toLowerCase();
  if (separator.includes('=') || KEYS.has(lowered)) return setting(span, word, separator, report);
  const rest = span.slice(word.length);
  if (lowered === 'proc') return [{ kind: 'proc', span, name: report.attempt(() => nameIn(rest, 'procedure')) }];
  if (lowered === 'endproc') {
    report.attempt(() => expectEnd(rest));
    return [{ kind: 'endproc', span }];
  }
  if (!/^[#;]/.test(span.text)) return [{ kind: 'instruction', span }];
  report.error(span.at, `a statement cannot start with "${span.text[0]}"`, ONE_A_LINE);
  return [];
}

export function* statementsOf(lines: readonly Line[], report: Diagnostics): Generator<Statement> {
  for (const line of lines) {
    let span = new Span(line);
    if (span.text.length > MAX_STATEMENT_LENGTH) {
      report.error(span.at, `this statement is longer than ${MAX_STATEMENT_LENGTH} characters, the limit`);
      continue;
    }
    for (let label = LABEL.exec(span.text); label; label = LABEL.exec(span.text)) {
      yield { kind: 'label', span: span.slice(0, label[1].length) };
      span = span.slice(label[0].length);
    }
    yield* unlabelled(span, report);
  }
}
