// The BTF that goes with every program.
import { lazy } from '../../../../support/base/collections';
import { BpfCommand, MapShape, bpf } from '../../../../support/system/bpf';

const Kind = { Integer: 1, Pointer: 2, Array: 3, Struct: 4, Function: 12, Prototype: 13 } as const;
/** Type ids. From `firstStruct` on, there is one structure for each of MEMBERS. */
const Id = {
  int: 1,
  prototype: 2,
  function: 3,
  char: 4,
  name: 5,
  pointer: 6,
  long: 7,
  timer: 8,
  timerValue: 9,
  firstStruct: 10,
} as const;
export const TIMER_SIZE = 16;
const SIZES = { int: 4, name: 16, pointer: 8, long: 8 } as const;

/** The kernel relocates accesses to these members as it loads a program (CO-RE), so we need not parse its BTF. */
const MEMBERS = {
  'task_struct.comm': 'name',
  'task_struct.tgid': 'int',
  'task_struct.real_parent': 'pointer',
  'task_struct.group_leader': 'pointer',
  'task_struct.exit_code': 'int',
  'task_struct.mm': 'pointer',
  'task_struct.cgroups': 'pointer',
  'task_struct.nsproxy': 'pointer',
  'task_struct.thread_pid': 'pointer',
  'task_struct.utask': 'pointer',
  'uprobe_task.depth': 'int',
  'uprobe_task.vaddr': 'long',
  'uprobe_task.return_instances': 'pointer',
  'return_instance.stack': 'long',
  'return_instance.orig_ret_vaddr': 'long',
  'return_instance.next': 'pointer',
  'pid.level': 'int',
  'nsproxy.cgroup_ns': 'pointer',
  'cgroup_namespace.root_cset': 'pointer',
  'css_set.dfl_cgrp': 'pointer',
  'cgroup.kn': 'pointer',
  'cgroup.level': 'int',
  'cgroup_subsys_state.parent': 'pointer',
  'kernfs_node.name': 'pointer',
  'kernfs_node.id': 'long',
} as const;
export type KernelMember = keyof typeof MEMBERS;

const MEMBER_NAMES = Object.keys(MEMBERS) as KernelMember[];
const FIRST_MEMBER = '0:0';
const NAMES = [
  '',
  'int',
  'dprobes',
  'char',
  'long',
  'bpf_timer',
  FIRST_MEMBER,
  ...MEMBER_NAMES.flatMap((each) => each.split('.')),
  '',
].join('\0');
const MAGIC_AND_VERSION = 0x0001eb9f;
const HEADER_SIZE = 24;
const FIELD_OFFSET = 0;

const nameAt = (name: string): number => NAMES.indexOf(`\0${name}\0`) + 1;
const info = (kind: number, members = 0): number => (kind << 24) | members;

function structWith(member: KernelMember): number[] {
  const [struct, name] = member.split('.');
  const type = MEMBERS[member];
  return [nameAt(struct), info(Kind.Struct, 1), SIZES[type], nameAt(name), Id[type], 0];
}

/** The descriptor of our BTF, which stays open for the life of the process. */
export const programTypes = lazy(() => {
  // In the order of Id.
  const types = [
    [nameAt('int'), info(Kind.Integer), 4, 32],
    [0, info(Kind.Prototype), Id.int],
    [nameAt('dprobes'), info(Kind.Function), Id.prototype],
    [nameAt('char'), info(Kind.Integer), 1, 8],
    [0, info(Kind.Array), 0, Id.char, Id.int, SIZES.name],
    [0, info(Kind.Pointer), 0],
    [nameAt('long'), info(Kind.Integer), 8, 64],
    [nameAt('bpf_timer'), info(Kind.Struct), TIMER_SIZE],
    [nameAt('dprobes'), info(Kind.Struct, 1), TIMER_SIZE, nameAt('bpf_timer'), Id.timer, 0],
    ...MEMBER_NAMES.map(structWith),
  ].flat();
  const header = [MAGIC_AND_VERSION, HEADER_SIZE, 0, types.length * 4, types.length * 4, NAMES.length];
  const blob = Buffer.concat([Buffer.from(Uint32Array.from([...header, ...types]).buffer), Buffer.from(NAMES)]);
  return bpf(BpfCommand.BtfLoad, { 0: blob, 16: blob.length });
});

/** The BTF types of an array of timers. The kernel recognises a timer by its type. */
export function timerTypes(): MapShape['types'] {
  return { btf: programTypes(), key: Id.int, value: Id.timerValue };
}

/** The BTF types of a map that keeps a word for each task. */
export function wordTypes(): MapShape['types'] {
  return { btf: programTypes(), key: Id.int, value: Id.long };
}

/** How many bytes of the member one load reads. */
export function loadSize(member: KernelMember): 4 | 8 {
  return MEMBERS[member] === 'int' ? 4 : 8;
}

/** A `bpf_func_info`. A program with callbacks needs a type for each function; `static int f(void)` serves for all. */
export function functionInfo(slot: number): number[] {
  return [slot, Id.function];
}

/** A `bpf_core_relo`. */
export function relocation(byteOffset: number, member: KernelMember): number[] {
  return [byteOffset, Id.firstStruct + MEMBER_NAMES.indexOf(member), nameAt(FIRST_MEMBER), FIELD_OFFSET];
}
