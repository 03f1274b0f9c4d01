// System calls. All of them share the two tracepoints at the kernel's door, so that probing hundreds costs no more to
// attach and detach than probing one; a handler is picked by the call's number.
import { operation } from '../../ctypes/storage';
import { CType } from '../../ctypes/types';
import { suggestName } from '../../ctypes/walk';
import { BindError } from '../../resolve/problem';
import { Match, TargetCode } from '../matches';
import { Root } from './access';
import { Owner } from './code';
import { rawTracepoint } from './events';
import { Variables } from './subject';
import { ArgumentKind, Syscall, syscalls } from './syscall-table';
import { longOf } from './variables';

const INT: CType = { kind: 'integer', name: 'int', size: 4, signed: true };
const UNSIGNED: CType = { kind: 'integer', name: 'unsigned int', size: 4, signed: false };
const [LONG, WORD] = [true, false].map((signed) => longOf({ wordBits: 64 }, signed));
const CHAR: CType = { kind: 'integer', name: 'char', size: 1, signed: true };

const TYPES: Readonly<Record<ArgumentKind, CType>> = {
  int: INT,
  long: LONG,
  size: WORD,
  word: WORD,
  flags: UNSIGNED,
  mode: UNSIGNED,
  pointer: WORD,
  string: { kind: 'pointer', target: () => CHAR },
};

/** Set in a thread's status during a call by the 32-bit convention, whose numbers mean other calls. */
const TS_COMPAT = 2;

function member(variable: string, name: string, ...inner: string[]): TargetCode[number] {
  const path = [name, ...inner].map((each, index) => ({ kind: 'member', name: each, arrow: index === 0 }) as const);
  return { op: 'variable', expression: { variable, path } };
}

const IS_COMPAT = [member('current', 'thread_info', 'status'), operation('Push', TS_COMPAT), operation('And')];
const NUMBER = [member('regs', 'orig_ax')];
const SELECTOR = [...IS_COMPAT, operation('ShlN', 32), ...NUMBER, operation('PzlN', 32), operation('Or')];

function variablesOf({ subject: { types } }: Owner, call: Syscall | undefined, isReturn: boolean): Variables {
  const given = call?.arguments ?? [];
  const names = given.map(({ name }) => name);
  const root = (name: string): Root => {
    const word = (type: CType, value: TargetCode): Root => ({ text: `$${name}`, type, types, value });
    if (name === 'return' && isReturn) return word(LONG, [operation('PushRetval')]);
    if (name === '__number') return word(INT, NUMBER);
    if (name === '__is_compat') return word(LONG, IS_COMPAT);
    const index = names.indexOf(name);
    if (index >= 0) return word(TYPES[given[index].kind], [operation('PushArg', index + 1)]);
    throw new BindError(`${call?.name ?? 'syscall_any'} has no $${name}`, suggestName(name, names, 'arguments'));
  };
  return { parameters: () => names, locals: () => [], root };
}

/** With no name, any call. */
export function syscallMatch(kernel: Owner, name: string | undefined, isReturn: boolean): Match {
  const call = name === undefined ? undefined : syscalls().get(name);
  if (name !== undefined && !call) throw new BindError(`there is no system call "${name}"`);
  const tracepoint = isReturn ? 'sys_exit' : 'sys_enter';
  return kernel.matchAt({
    ...rawTracepoint(tracepoint),
    point: `kernel.trace("raw_syscalls:${tracepoint}")`,
    func: name ?? '',
    variables: variablesOf(kernel, call, isReturn),
    selector: call && { code: SELECTOR, value: BigInt(call.number) },
    entry: isReturn ? syscallMatch(kernel, name, false) : undefined,
  });
}
