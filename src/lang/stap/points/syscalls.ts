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
import { ArgumentKind, Syscall, syscalls } from '../../../arch/x86/syscall-table';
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

/** Where `struct pt_regs`, whose layout is fixed, has each argument: by the 64-bit and the 32-bit convention. */
const ARGUMENT_OFFSETS = [
  [112, 40],
  [104, 88],
  [96, 96],
  [56, 104],
  [72, 112],
  [64, 32],
];

/** Pushes the first number, or the second during a call by the 32-bit convention. */
function either([usual, compat]: readonly number[]): TargetCode {
  const step = operation('Push', (compat - usual) / TS_COMPAT);
  return [
    operation('Push', usual),
    ...(usual === compat ? [] : [...IS_COMPAT, step, operation('Mul'), operation('Add')]),
  ];
}

function argumentCode(index: number, kind: ArgumentKind): TargetCode {
  const registers = { op: 'variable', expression: { variable: 'regs', path: [] } } as const;
  const word = [registers, ...either(ARGUMENT_OFFSETS[index]), operation('Add'), operation('PushMem64')];
  return kind === 'long' ? [...word, ...either([64, 32]), operation('Pbl')] : word;
}

function selectorOf(call: Syscall): ScriptPlace['selector'] {
  const compat = compatNumbersOf(call).map((number) => (BigInt(TS_COMPAT) << 32n) | BigInt(number));
  return { code: SELECTOR, values: [BigInt(call.number), ...compat] };
}

function variablesOf({ probed: { types } }: NamedModule, call: Syscall | undefined, isReturn: boolean): Variables {
  const given = call?.arguments ?? [];
  const names = given.map(({ name }) => name);
  const root = (name: string): Root => {
    const word = (type: CType, value: TargetCode): Root => ({ text: `$${name}`, type, types, value });
    if (name === 'return' && isReturn) return word(LONG, [operation('PushRetval')]);
    if (name === '__number') return word(INT, NUMBER);
    if (name === '__is_compat') return word(LONG, IS_COMPAT);
    const index = names.indexOf(name);
    if (index >= 0) return word(TYPES[given[index].kind], argumentCode(index, given[index].kind));
    throw new BindError(`${call?.name ?? 'syscall_any'} has no $${name}`, suggestName(name, names, 'arguments'));
  };
  return { parameters: () => names, locals: () => [], root };
}

/** Those of `process.syscall`: the call's number, and its arguments by position. */
export function anyCallVariables(kernel: NamedModule, isReturn: boolean): Variables {
  const positions = ARGUMENT_OFFSETS.map((_, index) => `arg${index + 1}`);
  const names = ['syscall', ...positions];
  const root = (name: string): Root => {
    const word = (value: TargetCode): Root => ({ text: `$${name}`, type: LONG, types: kernel.probed.types, value });
    if (name === 'syscall') return word(NUMBER);
    if (name === 'return' && isReturn) return word([operation('PushRetval')]);
    if (positions.includes(name)) return word(argumentCode(positions.indexOf(name), 'long'));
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
