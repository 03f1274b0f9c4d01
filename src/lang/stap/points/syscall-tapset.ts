// The parts of the tapset library that are generated from the tables of system calls and their constants.
import { compatSyscalls } from '../../../arch/x86/compat-syscalls';
import { Syscall, syscalls } from '../../../arch/x86/syscall-table';
import { CONSTANTS } from './syscall-aliases/constants';
import { lookupOf, valueLookup } from './syscall-aliases/lookups';
import { COMPAT_ALIASES, NEWER_CALLS } from './syscall-aliases/names';

function aliasOf({ name }: Syscall): string {
  const points = [name, NEWER_CALLS.get(name) ?? []].flat().map((call) => `_call.named("${call}")`);
  return `probe syscall.${name}, nd_syscall.${name} = ${points.join(', ')} {}`;
}

function compatAliasOf([alias, call]: readonly [string, string]): string {
  return `probe _also_named.${alias} = syscall.${call} { if (!$__is_compat) next }`;
}

/** A binary search by number. An array would need the data area's lock, and strings of names are slower to search. */
function nameAmong(calls: readonly Syscall[]): string {
  if (calls.length === 1) return `n == ${calls[0].number} ? "${calls[0].name}" : ""`;
  const half = calls.length >> 1;
  return `n < ${calls[half].number} ? (${nameAmong(calls.slice(0, half))}) : (${nameAmong(calls.slice(half))})`;
}

function nameFunction(): string {
  const numbered = [...syscalls().values()].filter(({ number }) => number !== undefined);
  return `function _syscall_name:string(n:long) { return ${nameAmong(numbered)} }`;
}

function compatNameFunction(): string {
  const names = compatSyscalls().map(({ name, number }) => ({ name, value: BigInt(number) }));
  return valueLookup('_compat_syscall_name', '', names, 'compat_%d');
}

export const SYSCALL_FILES = [
  {
    name: 'syscalls/(each call)',
    defines: ['probe syscall', 'probe nd_syscall'],
    text: (): string => [...syscalls().values()].map(aliasOf).join('\n'),
  },
  {
    name: 'syscalls/(32-bit aliases)',
    defines: ['probe _also_named'],
    text: (): string => [...COMPAT_ALIASES].map(compatAliasOf).join('\n'),
  },
  { name: 'syscalls/(names)', defines: ['function _syscall_name'], text: nameFunction },
  { name: 'syscalls/(32-bit names)', defines: ['function _compat_syscall_name'], text: compatNameFunction },
  ...Object.entries(CONSTANTS).map(([func, list]) => ({
    name: `syscalls/(${func})`,
    defines: [`function ${func}`],
    text: (): string => lookupOf(func, list),
  })),
];
