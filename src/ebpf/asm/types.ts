// The BTF that goes with every program.
import { lazy } from '../../base/collections';
import { BpfCommand, bpf } from '../../system/bpf';

const NAMES = ['', 'int', 'dprobes', 'char', 'task_struct', 'comm', '0:0', ''].join('\0');
const Kind = { Integer: 1, Array: 3, Struct: 4, Function: 12, Prototype: 13 } as const;
const Id = { int: 1, prototype: 2, function: 3, char: 4, name: 5, task: 6 } as const;
const MAGIC_AND_VERSION = 0x0001eb9f;
const HEADER_SIZE = 24;
const FIELD_OFFSET = 0;

const nameAt = (name: string): number => NAMES.indexOf(`\0${name}\0`) + 1;
const info = (kind: number, members = 0): number => (kind << 24) | members;

/** In the order of Id. */
const TYPES = [
  [nameAt('int'), info(Kind.Integer), 4, 32],
  [0, info(Kind.Prototype), Id.int],
  [nameAt('dprobes'), info(Kind.Function), Id.prototype],
  [nameAt('char'), info(Kind.Integer), 1, 8],
  [0, info(Kind.Array), 0, Id.char, Id.int, 16],
  [nameAt('task_struct'), info(Kind.Struct, 1), 16, nameAt('comm'), Id.name, 0],
].flat();

/** A descriptor that lasts as long as the process. */
export const programTypes = lazy(() => {
  const header = [MAGIC_AND_VERSION, HEADER_SIZE, 0, TYPES.length * 4, TYPES.length * 4, NAMES.length];
  const blob = Buffer.concat([Buffer.from(Uint32Array.from([...header, ...TYPES]).buffer), Buffer.from(NAMES)]);
  return bpf(BpfCommand.BtfLoad, { 0: blob, 16: blob.length });
});

/** A `bpf_func_info`. A program with callbacks must give each function a type, and `static int f(void)` serves for all. */
export function functionInfo(slot: number): number[] {
  return [slot, Id.function];
}

/** A `bpf_core_relo`, by which the kernel looks up the member itself, so that we need not read its BTF. */
export function threadNameRelocation(byteOffset: number): number[] {
  return [byteOffset, Id.task, nameAt('0:0'), FIELD_OFFSET];
}
