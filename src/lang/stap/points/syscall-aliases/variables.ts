// The variables that the alias of a system call gives its handlers, as script text.
import { lazy, remembered } from '../../../../support/base/collections';
import { Argument, ArgumentKind, Syscall } from '../../../../arch/x86/syscall-table';
import { AT_ENTRY, AT_RETURN, FORMATS, Rows, SHOWN_BY_NAME, SHOWN_NAMES } from './particulars';

type Texts = Record<string, string>;

const KIND_FORMATS: Readonly<Record<ArgumentKind, string>> = {
  int: '%d',
  unsigned: '%u',
  long: '%d',
  wide: '%d',
  size: '%u',
  pointer: '%#x',
  word: '%#x',
  flags: '%#x',
  mode: '%#o',
  string: '%s',
};

function byCall(rows: Rows): (call: Syscall) => Texts {
  const index = lazy(() => {
    const texts = new Map<string, Texts>();
    for (const [calls, given] of rows) {
      for (const name of calls.split(' '))
        Object.assign(
          remembered(texts, name, () => ({})),
          given,
        );
    }
    return texts;
  });
  return ({ name }) => index().get(name) ?? {};
}

const [atEntry, atReturn, formatsOf] = [AT_ENTRY, AT_RETURN, FORMATS].map(byCall);

function textsOfArgument({ name, kind }: Argument): Texts {
  const value = `$${name}`;
  if (kind === 'pointer') return { [`${name}_uaddr`]: value };
  if (kind === 'string') {
    const unquoted = `user_string_nofault(${value})`;
    return { [name]: `user_string_quoted(${value})`, [`${name}_uaddr`]: value, [`${name}_unquoted`]: unquoted };
  }
  const [, func] = SHOWN_BY_NAME.find(([names]) => names.test(name)) ?? [];
  return func ? { [name]: value, [`${name}_str`]: func } : { [name]: value };
}

function argstrOf(call: Syscall, texts: Texts): string {
  const shown = call.arguments.map(({ name, kind }) => {
    if (`${name}_str` in texts) return { format: '%s', value: `{${name}_str}` };
    const format = formatsOf(call)[name] ?? KIND_FORMATS[kind];
    return { format, value: kind === 'pointer' ? `$${name}` : `{${name}}` };
  });
  if (shown.length === 0) return '""';
  if (shown.length === 1 && shown[0].format === '%s') return shown[0].value;
  return `sprintf("${shown.map(({ format }) => format).join(', ')}", ${shown.map(({ value }) => value).join(', ')})`;
}

/** The 64-bit names come first, since only the start of a long handler is compiled to eBPF. */
const ANY_NAME = '!$__is_compat ? syscall_name($__number) : _compat_syscall_name($__number)';

function textsOf(call: Syscall | undefined, isReturn: boolean): Texts {
  const name = call ? `"${SHOWN_NAMES.get(call.name) ?? call.name}"` : ANY_NAME;
  const texts: Texts = { name, syscall_nr: '$__number' };
  if (isReturn) return { ...texts, retval: '$return', retstr: 'return_str(1, $return)', ...(call && atReturn(call)) };
  if (!call) return texts;
  for (const argument of call.arguments) Object.assign(texts, textsOfArgument(argument));
  Object.assign(texts, atEntry(call));
  return { ...texts, argstr: atEntry(call).argstr ?? argstrOf(call, texts) };
}

/** A statement for each wanted variable of the call, or else of `syscall_any`. No statement needs another. */
export function assignmentsOf(
  call: Syscall | undefined,
  isReturn: boolean,
  isWanted: (name: string) => boolean,
  replaced: Readonly<Texts> = {},
): string[] {
  const texts = textsOf(call, isReturn);
  const expanded = (name: string): string =>
    /^_\w+$/.test(texts[name])
      ? `${texts[name]}($${name.replace(/_str$/, '')})`
      : texts[name].replace(/\{(\w+)\}/g, (_, other: string) => expanded(other));
  return Object.keys(texts)
    .filter(isWanted)
    .map((name) => `${name} = ${replaced[name] ?? expanded(name)}`);
}
