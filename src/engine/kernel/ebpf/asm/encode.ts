// Turns an Assembly, and the routines that it names, into the bytes that the kernel takes.
import { Assembly, Code, Insn, Label, Routine, fallsThrough } from './assembly';
import { KernelMember } from './types';

export const INSN_SIZE = 8;

export interface Encoded {
  readonly bytes: Buffer;
  /** The slot at which each function starts, the main one first. */
  readonly functions: readonly number[];
  readonly relocated: readonly { readonly slot: number; readonly member: KernelMember }[];
}

/** Drops unreachable code, which the verifier refuses, and jumps to the next instruction. All jumps go forward. */
function live(items: readonly (Insn | Label)[]): (Insn | Label)[] {
  const kept: (Insn | Label)[] = [];
  const targets = new Set<Label>();
  let reached = true;
  for (const item of items) {
    if (typeof item === 'symbol') {
      if (!targets.has(item)) continue;
      const last = kept.at(-1);
      if (typeof last === 'object' && last.target === item) kept.pop();
      reached = true;
      kept.push(item);
    } else if (reached) {
      if (item.target) targets.add(item.target);
      reached = fallsThrough(item);
      kept.push(item);
    }
  }
  return kept;
}

function inScope({ name, scope: own, body }: Routine, outer: string): Routine {
  const scope = own ?? outer;
  return { name: `${scope}:${name}`, scope, body };
}

function assemble({ body }: Routine): Assembly {
  const asm = new Assembly();
  body(asm);
  return asm;
}

export function encode(main: Assembly): Encoded {
  const slots = new Map<Label | string, number>();
  const placed: { insn: Insn; slot: number }[] = [];
  const routines = new Map<string, Routine>();
  const functions: number[] = [];
  let end = 0;

  const layOut = (asm: Assembly, outer = ''): void => {
    functions.push(end);
    for (const item of live(asm.items)) {
      if (typeof item === 'symbol') {
        slots.set(item, end);
        continue;
      }
      const routine = item.routine && inScope(item.routine, outer);
      if (routine) routines.set(routine.name, routine);
      placed.push({ insn: routine ? { ...item, routine } : item, slot: end });
      end += item.code === Code.Wide ? 2 : 1;
    }
  };
  layOut(main);
  // `layOut` adds the routines that it finds to the map, and this loop visits those too.
  for (const [name, routine] of routines) {
    slots.set(name, end);
    layOut(assemble(routine), routine.scope);
  }

  const distance = (to: Label | string, from: number): number => {
    const slot = slots.get(to);
    if (slot === undefined) throw new Error('an eBPF jump has no label after it');
    return slot - from - 1;
  };
  const bytes = Buffer.alloc(end * INSN_SIZE);
  for (const { insn, slot } of placed) {
    const start = slot * INSN_SIZE;
    bytes[start] = insn.code;
    bytes[start + 1] = insn.dst | (insn.src << 4);
    bytes.writeInt16LE(insn.target ? distance(insn.target, slot) : insn.offset, start + 2);
    bytes.writeInt32LE(insn.routine ? distance(insn.routine.name, slot) : insn.immediate, start + 4);
    if (insn.high !== undefined) bytes.writeInt32LE(insn.high, start + INSN_SIZE + 4);
  }
  const relocated = placed.flatMap(({ insn: { member }, slot }) => (member ? [{ slot, member }] : []));
  return { bytes, functions, relocated };
}
