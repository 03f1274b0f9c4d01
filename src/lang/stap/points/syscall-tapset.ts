// The parts of the tapset library that are generated from the table of system calls.
import { ArgumentKind, Syscall, syscalls } from '../../../arch/x86/syscall-table';

const FORMATS: Readonly<Record<ArgumentKind, string>> = {
  int: '%d',
  long: '%d',
  size: '%u',
  pointer: '%#x',
  word: '%#x',
  flags: '%#x',
  mode: '%#o',
  string: '%s',
};

type Argument = Syscall['arguments'][number];

/** The arguments of a program that is to be run, which are shown as a list of strings. */
const isList = ({ name }: Argument): boolean => name === 'argv';

function valueOf(argument: Argument): string {
  const { name, kind } = argument;
  if (isList(argument)) return '_string_list($argv, $__is_compat ? 4 : 8)';
  return kind === 'string' ? `user_string_quoted($${name})` : `$${name}`;
}

function assignments(argument: Argument): string {
  const { name, kind } = argument;
  if (isList(argument)) return `argv_uaddr = $argv; args = ${valueOf(argument)}`;
  if (kind === 'pointer') return `${name}_uaddr = $${name}`;
  const own = `${name} = ${valueOf(argument)}`;
  return kind === 'string' ? `${own}; ${name}_uaddr = $${name}; ${name}_unquoted = user_string($${name}, "")` : own;
}

function aliasOf({ name, arguments: given }: Syscall): string {
  const format = given.map((each) => FORMATS[isList(each) ? 'string' : each.kind]).join(', ');
  const text = given.length === 0 ? '""' : `sprintf("${format}", ${given.map(valueOf).join(', ')})`;
  const body = [...given.map(assignments), `argstr = ${text}`].join('; ');
  return `probe syscall.${name}, nd_syscall.${name} = _call.named("${name}") { if (!@defined($return)) { ${body} } }`;
}

/** A binary search by number. An array would need the data area's lock. */
function nameAmong(calls: readonly Syscall[]): string {
  if (calls.length === 1) return `n == ${calls[0].number} ? "${calls[0].name}" : ""`;
  const half = calls.length >> 1;
  return `n < ${calls[half].number} ? (${nameAmong(calls.slice(0, half))}) : (${nameAmong(calls.slice(half))})`;
}

export const SYSCALL_FILES = [
  {
    name: 'syscalls/(each call)',
    defines: ['probe syscall', 'probe nd_syscall'],
    text: (): string => [...syscalls().values()].map(aliasOf).join('\n'),
  },
  {
    name: 'syscalls/(names)',
    defines: ['function _syscall_name'],
    text: (): string => `function _syscall_name:string(n:long) { return ${nameAmong([...syscalls().values()])} }`,
  },
];
