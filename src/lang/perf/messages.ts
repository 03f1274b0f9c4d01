// The script compiler's messages, for a user who wrote a PLACE and an EXPR, and no script.
import { Diagnostic, DiagnosticError } from '../../model/program/diagnostic';
import { UserError } from '../../support/base/errors';
import { specialHint } from './expression';

const REWORDINGS: readonly (readonly [RegExp, string])[] = [
  [
    /^.*\.function\("([^"]*)"\)[.\w]*: the function is only inlined/,
    '$1 is only inlined, so it has no calls or returns of its own',
  ],
  [/^(process|kernel|module)(\("(\\.|[^"\\])*"\)|[.\w])*: /, ''],
  [
    /(@entry|\$return) belongs in the handler of a return probe/,
    '$$retval needs a return probe; write FUNCTION%return',
  ],
  [/@var\("([^"@]*)@\*"\)/g, '@$1'],
  [/@var\("([^"]*)"\)/g, '$1'],
  [/@cast\(\.\.\., "([^"]*)"\)/g, '(($1 *)...)'],
  [/^type mismatch: expected a string, but this is a number$/, '$&; write :string after a pointer to characters'],
  [/has no debug information; /, 'has no debug information; use arg1, arg2 and so on, or '],
  [/give it with @cast.*/, 'give it, as in ((struct request *)arg1)->size'],
  [/use ulong_arg\(n\) for/, 'use arg1, arg2 and so on for'],
  [/nothing matches the probe point syscall\.([\w*]+)(\.return)?/, 'there is no system call "$1"'],
  [/"syscall\./, '"syscall:'],
  [/; list those that exist with "dprobes-stap -l"/, '; "dprobes --events --name kernel" lists them'],
  [/\$return\b/g, '$$retval'],
  [/"push arg" needs .*, and (\S+) is none.*/, 'arg1 and its kin are not known at $1; name a variable or a register'],
  [/did you mean "\$stack"\?/, 'did you mean "--by stack", or "$$stack" for the stack pointer?'],
  [/(has no variable "(pid|tid|uid|cpu|execname)").*/, '$1; did you mean "$2()"?'],
  [/"push \$name"/, '"name"'],
  [/\$(?!retval\b|params\b|vars\b|comm\b|stack\b)(?=[A-Za-z_])/g, ''],
];

/** A message that names neither the script's lines nor its probe points. */
export function inUserTerms({ message, hint }: Diagnostic): string {
  const unknown = /has no variable "(\w+)"$/.exec(message)?.[1];
  const remedy = (unknown && !hint?.startsWith('did you mean') && specialHint(unknown)) || hint;
  const text = remedy ? `${message}; ${remedy}` : message;
  return REWORDINGS.reduce((reworded, [pattern, replacement]) => reworded.replace(pattern, replacement), text);
}

/** The compiler's errors as one UserError. Any other error keeps its kind. */
export function errorInUserTerms(error: unknown): unknown {
  if (error instanceof UserError) error.message = error.message.replace(/^the script /, 'this run ');
  if (!(error instanceof DiagnosticError)) return error;
  const mistakes = error.diagnostics.filter(({ severity }) => severity === 'error');
  return new UserError([...new Set(mistakes.map(inUserTerms))].join('\n'));
}
