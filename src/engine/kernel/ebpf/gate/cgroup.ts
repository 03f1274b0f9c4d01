// `--unit` and `--cgroup`. A service that restarts gets a new cgroup, so both compare names. The verdict is cached by
// cgroup id, since a cgroup cannot be renamed and its id is never reused.
import path from 'node:path';
import { lazy } from '../../../../support/base/collections';
import { UserError } from '../../../../support/base/errors';
import { readProcess } from '../../../../support/system/processes';
import { Assembly, Helper, Label, R0, R1, R2, R3, R6, R7, R8, Reg, Routine, at, label } from '../asm/assembly';
import { runOnce } from '../asm/program';
import { KernelMember } from '../asm/types';
import type { TaskFilter } from '../handlers';
import { follow, followChain } from '../hooks/task';
import { GateTarget } from '../machine';
import { Local } from '../scratch';

const MAX_DEPTH = 1 << 10;
const MAX_PATH_PARTS = 32;
const MAX_NAME_BYTES = 255;
const REMEMBERED_CGROUPS = 4096;
const MOUNT_POINT = /^\/sys\/fs\/cgroup(\/unified)?(?=\/|$)/;
const UNIT_SUFFIX = /\.(service|scope|slice|socket|mount|swap)$/;
const SLICE = '.slice';

/** `struct cgroup` starts with its own `cgroup_subsys_state`, so this leads from a cgroup to its parent. */
const PARENT = 'cgroup_subsys_state.parent';
const NAME: KernelMember[] = ['cgroup.kn', 'kernfs_node.name'];
/** The low half is the inode number, which is unique among the cgroups that exist. */
const ID: KernelMember[] = ['cgroup.kn', 'kernfs_node.id'];

/** The cgroup that is `/` to us, which in a container is not the machine's. */
const ownRoot = lazy(() => {
  const [level, id] = [['cgroup.level'] as const, ID].map((members) =>
    runOnce((asm) => {
      asm.call(Helper.currentTask);
      followChain(asm, R0, 'task_struct.nsproxy', 'nsproxy.cgroup_ns', 'cgroup_namespace.root_cset');
      followChain(asm, R0, 'css_set.dfl_cgrp', ...members);
    }),
  );
  return { level, id };
});

function jumpIfRoot(asm: Assembly, cgroup: Reg, root: Label): void {
  followChain(asm, cgroup, ...ID);
  asm.compute(R0, '^=', ownRoot().id | 0, '<<=', 32);
  asm.jumpIf(R0, '==', 0, root);
}

/** Compares the string at the kernel address in R8 with `text`. */
function jumpUnlessText(asm: Assembly, text: string, differs: Label): void {
  const bytes = Buffer.from(`${text}\0`);
  for (let done = 0; done < bytes.length; done += 8) {
    const piece = Buffer.alloc(8);
    const length = bytes.copy(piece, 0, done);
    asm.store(Local.temporary, 0);
    asm.set(R3, R8, '+=', done);
    asm.call(Helper.readKernel, Local.temporary, length, R3);
    asm.load(R0, Local.temporary);
    asm.move(R1, piece.readBigUInt64LE());
    asm.jumpIf(R0, '!=', R1, differs);
  }
}

function jumpUnlessNamed(asm: Assembly, cgroup: Reg, name: string, differs: Label): void {
  followChain(asm, cgroup, ...NAME);
  asm.move(R8, R0);
  jumpUnlessText(asm, name, differs);
}

/** A loop callback whose context is a cgroup, which it replaces with the parent. */
const ASCEND: Routine = {
  name: 'ascend',
  body: (asm) => {
    asm.move(R6, R2);
    asm.load(R0, at(R6));
    followChain(asm, R0, PARENT);
    asm.store(at(R6), R0);
    asm.return(0);
  },
};

/** Takes a cgroup, and gives 1 if it is at this path or below it. */
function isUnder(parts: readonly string[]): Routine {
  return {
    name: 'is under',
    body: (asm) => {
      const cgroup = R7;
      const [no, yes] = [label(), label()];
      asm.store(Local.temporary, R1);
      followChain(asm, R1, 'cgroup.level');
      asm.compute(R0, '-=', ownRoot().level + parts.length);
      asm.jumpIf(R0, '>', MAX_DEPTH, no);
      asm.call(Helper.loop, R0, ASCEND, Local.temporary, 0);
      asm.load(cgroup, Local.temporary);
      for (const part of parts.toReversed()) {
        jumpUnlessNamed(asm, cgroup, part, no);
        followChain(asm, cgroup, PARENT);
        asm.move(cgroup, R0);
      }
      jumpIfRoot(asm, cgroup, yes);
      asm.place(no);
      asm.return(0);
      asm.place(yes);
      asm.return(1);
    },
  };
}

/** A loop callback whose context is a string's address. `bpf_loop` then gives the length, with the NUL. */
const FIND_END: Routine = {
  name: 'find end',
  body: (asm) => {
    asm.load(R0, at(R2));
    asm.compute(R0, '+=', R1);
    follow(asm, R0, 0, 8);
    asm.when(R0, '==', 0, () => asm.return(1));
    asm.return(0);
  },
};

/** A loop callback. Its context is a cgroup, which climbs to our root, and whether the last non-slice was the unit. */
function ascendToUnit(unit: string): Routine {
  return {
    name: 'ascend to unit',
    body: (asm) => {
      const [context, cgroup] = [R6, R7];
      const [other, noSlice, done] = [label(), label(), label()];
      asm.move(context, R2);
      asm.load(cgroup, at(context));
      asm.jumpIf(cgroup, '==', 0, done);
      jumpIfRoot(asm, cgroup, done);
      followChain(asm, cgroup, PARENT);
      asm.store(at(context), R0);
      jumpUnlessNamed(asm, cgroup, unit, other);
      asm.store(at(context, 8), 1);
      asm.return(0);
      asm.place(other);
      asm.store(Local.temporary, R8);
      asm.call(Helper.loop, MAX_NAME_BYTES + 1, FIND_END, Local.temporary, 0);
      asm.jumpIf(R0, '<=', SLICE.length, noSlice);
      asm.compute(R8, '+=', R0, '-=', SLICE.length + 1);
      jumpUnlessText(asm, SLICE, noSlice);
      asm.return(0);
      asm.place(noSlice);
      asm.store(at(context, 8), 0);
      asm.return(0);
      asm.place(done);
      asm.return(1);
    },
  };
}

/**
 * Takes a cgroup. As in systemd, only slices may be above a unit, so a user's or container's namesake does not match.
 */
function isInUnit(unit: string): Routine {
  return {
    name: 'is in unit',
    body: (asm) => {
      asm.store(Local.temporary, R1);
      asm.store(Local.temporaryEnd, 0);
      asm.call(Helper.loop, MAX_DEPTH, ascendToUnit(unit), Local.temporary, 0);
      asm.load(R0, Local.temporary);
      asm.when(R0, '!=', 0, () => asm.load(R0, Local.temporaryEnd));
      asm.return(R0);
    },
  };
}

const isName = (name: string): boolean => /^[^/\0\n]+$/.test(name) && Buffer.byteLength(name) <= MAX_NAME_BYTES;

export function unitNamed(unit: string): string {
  if (!isName(unit)) throw new UserError(`"${unit}" is not the name of a unit; give one such as nginx.service`);
  return UNIT_SUFFIX.test(unit) ? unit : `${unit}.service`;
}

export function partsOf(cgroup: string): string[] {
  const parts = path.resolve('/', cgroup).replace(MOUNT_POINT, '').split('/').filter(Boolean);
  if (parts.length <= MAX_PATH_PARTS && parts.every(isName)) return parts;
  throw new UserError(`a cgroup's path has at most ${MAX_PATH_PARTS} names, of at most ${MAX_NAME_BYTES} bytes each`);
}

/** Throws for a name that no unit or cgroup can have. */
export function checkCgroupNames({ unit, cgroup }: TaskFilter = {}): void {
  if (unit !== undefined) unitNamed(unit);
  if (cgroup !== undefined) partsOf(cgroup);
}

/** Clobbers R6. */
export function skipOtherCgroups(asm: Assembly, { filter, privateMaps }: GateTarget, skip: Label): void {
  const tests = [
    ...(filter?.unit === undefined ? [] : [isInUnit(unitNamed(filter.unit))]),
    ...(filter?.cgroup === undefined ? [] : [isUnder(partsOf(filter.cgroup))]),
  ];
  if (tests.length === 0) return;
  if (!/^0::/m.test(readProcess(process.pid, 'cgroup'))) {
    throw new UserError('--unit and --cgroup need cgroup v2, which this machine does not use; try --comm');
  }
  const verdicts = { map: privateMaps.cache('cgroups', 8, 8, REMEMBERED_CGROUPS) };
  const [key, verdict, cgroup] = [Local.temporary, Local.temporaryEnd, R6];
  const decide = (): void => {
    const decided = label();
    asm.call(Helper.currentTask);
    followChain(asm, R0, 'task_struct.cgroups', 'css_set.dfl_cgrp');
    asm.move(cgroup, R0);
    // Read the id again: the task may have moved to another cgroup since the lookup.
    followChain(asm, cgroup, ...ID);
    asm.store(key, R0);
    for (const test of tests) {
      asm.call(test, cgroup);
      asm.jumpIf(R0, '==', 0, decided);
    }
    asm.place(decided);
    asm.store(verdict, R0);
    asm.call(Helper.mapUpdate, verdicts, key, verdict, 0);
    asm.load(R0, verdict);
  };
  asm.call(Helper.cgroupId);
  asm.store(key, R0);
  asm.call(Helper.mapLookup, verdicts, key);
  asm.when(R0, '==', 0, decide, () => asm.load(R0, at(R0)));
  asm.jumpIf(R0, '==', 0, skip);
}
