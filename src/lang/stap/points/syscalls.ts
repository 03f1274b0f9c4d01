// System calls. All share the tracepoints sys_enter and sys_exit, so that probing hundreds costs no more to
// attach and detach than probing one; a handler is picked by the call's number.
import { operation } from '../../../binary/ctypes/storage';
import { CType } from '../../../binary/ctypes/types';
import { suggestName } from '../../../binary/ctypes/walk';
import { BindError } from '../../../link/resolve/problem';
import { TargetCode } from '../../tree/ir';
import { ScriptPlace } from '../places';
import { Root } from './access';
import { NamedModule } from './code';
import { compatNumbersOf } from '../../../arch/x86/compat-syscalls';
import { rawTracepoint } from './events';
import { Variables } from './module';
import { Argument, ArgumentKind, Syscall, syscalls } from '../../../arch/x86/syscall-table';
import { olderCallOf } from './syscall-aliases/names';
import { longOf } from './variables';

const INT: CType = { kind: 'integer', name: 'int', size: 4, signed: true };
const UNSIGNED: CType = { kind: 'integer', name: 'unsigned int', size: 4, signed: false };
const [LONG, WORD] = [true, false].map((signed) => longOf({ wordBits: 64 }, signed));
const CHAR: CType = { kind: 'integer', name: 'char', size: 1, signed: true };

const TYPES: Readonly<Record<ArgumentKind, CType>> = {
  int: INT,
  unsigned: UNSIGNED,
  long: LONG,
  wide: LONG,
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
const REGISTERS: TargetCode = [{ op: 'variable', expression: { variable: 'regs', path: [] } }];
const NUMBER = [member('regs', 'orig_ax')];
const SELECTOR = [...IS_COMPAT, operation('ShlN', 32), ...NUMBER, operation('PzlN', 32), operation('Or')];

/** Where `struct pt_regs`, whose layout is fixed, has each argument: by the 64-bit and the 32-bit convention. */
const OFFSETS = [112, 104, 96, 56, 72, 64];
const COMPAT_OFFSETS = [40, 88, 96, 104, 112, 32];

/** Pushes the first number, or the second during a call by the 32-bit convention. */
function either(usual: number, compat: number): TargetCode {
  const step = operation('Push', (compat - usual) / TS_COMPAT);
  return [
    operation('Push', usual),
    ...(usual === compat ? [] : [...IS_COMPAT, step, operation('Mul'), operation('Add')]),
  ];
}

function registerAt(offset: TargetCode): TargetCode {
  return [...REGISTERS, ...offset, operation('Add'), operation('PushMem64')];
}

function argumentCode(given: readonly Pick<Argument, 'kind'>[], index: number): TargetCode {
  const compatIndex = index + given.slice(0, index).filter(({ kind }) => kind === 'wide').length;
  const word = registerAt(either(OFFSETS[index], COMPAT_OFFSETS[compatIndex]));
  const { kind } = given[index];
  if (kind === 'long') return [...word, ...either(64, 32), operation('Pbl')];
  if (kind !== 'wide') return word;
  const next = registerAt([operation('Push', COMPAT_OFFSETS[compatIndex + 1])]);
  const highHalf = [...next, ...either(0, 2 ** 32), operation('Mul')];
  return [...word, ...either(64, 32), operation('Pzl'), ...highHalf, operation('Or')];
}

function selectorOf(call: Syscall): ScriptPlace['selector'] {
  const compat = compatNumbersOf(call).map((number) => (BigInt(TS_COMPAT) << 32n) | BigInt(number));
  return { code: SELECTOR, values: call.number === undefined ? compat : [BigInt(call.number), ...compat] };
}

function variablesOf({ probed: { types } }: NamedModule, call: Syscall | undefined, isReturn: boolean): Variables {
  const given = call?.arguments ?? [];
  const names = given.map(({ name }) => name);
  const root = (name: string): Root => {
    const word = (type: CType, value: TargetCode): Root => ({ text: `$${name}`, type, types, value });
    if (name === 'return' && isReturn) return word(LONG, [operation('PushRetval')]);
    if (name === '__number') return word(INT, NUMBER);
    if (name === '__is_compat') return word(LONG, IS_COMPAT);
    if (name === '__long_size') return word(LONG, either(8, 4));
    const isNamed = (argument: Argument): boolean => argument.name === name || argument.kernelName === name;
    const index = given.findIndex(isNamed);
    if (index >= 0) return word(TYPES[given[index].kind], argumentCode(given, index));
    // SystemTap's aliases that stand on the same tracepoints have the tracepoints' variables.
    if (name === 'id' && !isReturn) return word(LONG, NUMBER);
    if (name === 'ret' && isReturn) return word(LONG, [operation('PushRetval')]);
    const registers = name === 'regs' ? types.named('struct pt_regs') : undefined;
    if (registers) return word({ kind: 'pointer', target: () => registers }, REGISTERS);
    // syscall.epoll_create fires for epoll_create1 too, which has no size.
    if (call && olderCallOf(call)?.arguments.some(isNamed)) return word(INT, [operation('Push', 0)]);
    const known = new Set([...names, ...given.map(({ kernelName }) => kernelName)]);
    throw new BindError(`${call?.name ?? 'syscall_any'} has no $${name}`, suggestName(name, [...known], 'arguments'));
  };
  return { parameters: () => names, locals: () => [], root };
}

/** Those of `process.syscall`: the call's number, and its arguments by position. */
export function anyCallVariables(kernel: NamedModule, isReturn: boolean): Variables {
  const positions = OFFSETS.map((_, index) => `arg${index + 1}`);
  const given = positions.map((name) => ({ name, kind: 'long' }) as const);
  const names = ['syscall', ...positions];
  const root = (name: string): Root => {
    const word = (value: TargetCode): Root => ({ text: `$${name}`, type: LONG, types: kernel.probed.types, value });
    if (name === 'syscall') return word(NUMBER);
    if (name === 'return' && isReturn) return word([operation('PushRetval')]);
    if (positions.includes(name)) return word(argumentCode(given, positions.indexOf(name)));
    throw new BindError(`a process's system call has no $${name}`, suggestName(name, names, 'variables'));
  };
  return { parameters: () => names, locals: () => [], root };
}

/** The place of a system call's entry or return. Without a name, that of every call. */
export function syscallPlace(kernel: NamedModule, name: string | undefined, isReturn: boolean): ScriptPlace {
  const call = name === undefined ? undefined : syscalls().get(name);
  if (name !== undefined && !call) throw new BindError(`there is no system call "${name}"`);
  const tracepoint = isReturn ? 'sys_exit' : 'sys_enter';
  return kernel.placeFrom({
    ...rawTracepoint(tracepoint),
    point: `kernel.trace("raw_syscalls:${tracepoint}")`,
    func: name ?? '',
    variables: variablesOf(kernel, call, isReturn),
    selector: call && selectorOf(call),
    entry: isReturn ? syscallPlace(kernel, name, false) : undefined,
  });
}
