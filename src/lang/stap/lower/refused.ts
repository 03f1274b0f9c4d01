// SystemTap's functions that cannot exist here. Each is refused with its cause, and not as an unknown name.
import { errorAt } from '../../../model/program/diagnostic';
import { BuiltIn } from './scope';

type Refusal = readonly [cause: string, remedy: string];

const KERNEL_WRITE: Refusal = [
  "writes to the kernel's memory, which dprobes never does",
  "a program's memory can be written with the set_user_ functions",
];

export const REFUSALS: ReadonlyMap<string, Refusal> = new Map([
  ...['char', 'short', 'int', 'long', 'pointer', 'string', 'string_n'].map(
    (type) => [`set_kernel_${type}`, KERNEL_WRITE] as const,
  ),
  ['panic', ['crashes the kernel, which no script may do', 'a probe file can ask for a crash dump with "exit 2"']],
  ['dump_stack', ['makes the kernel write to its own log, which eBPF cannot ask for', 'use print_backtrace()']],
  ['module_size', ["measures SystemTap's kernel module, and dprobes loads none", 'leave the call out']],
]);

export const REFUSED_FUNCTIONS = [...REFUSALS].map(([name, [cause, remedy]]): readonly [string, BuiltIn] => [
  name,
  (_lowering, { at }) => {
    throw errorAt(at, `${name} ${cause}`, remedy);
  },
]);
