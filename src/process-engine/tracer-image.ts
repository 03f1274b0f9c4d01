// The plans as the tracer reads them: `Plan` in native/tracer/session/plan.h.
import { RunOptions } from '../engine/engine';
import { hasEffect } from '../plan/effects';
import { DynamicWatchpoint, Plan, Watchpoint } from '../plan/plan';
import { leadingTo } from '../plan/reach';
import { runsCode } from '../plan/roles';
import { Board } from './board';
import { Programs } from './compiled';
import { ImageWriter } from './image';
import { programImage } from './program-image';
import { firstPlaces } from './session';
import { Slot, displace } from './slots';
import { Surveyed } from './survey';
import { UnitSite } from './traps';

const DR7_LENGTHS: Readonly<Record<number, number>> = { 1: 0, 2: 1, 4: 3, 8: 2 };
/** `Facility` in native/vm/hit.h, after those of `exit n`. */
const RETURN_FACILITY = 4n;

function watchCondition({ access, length }: Watchpoint | DynamicWatchpoint): number {
  return access === 'x' ? 0 : (DR7_LENGTHS[length] << 2) | (access === 'w' ? 1 : 3);
}

function writeSites(image: ImageWriter, sites: readonly UnitSite[]): ImageWriter {
  return image.list(sites, ({ index, unit }) => image.words(index, unit));
}

function writeSlot(image: ImageWriter, slot: Slot): void {
  image
    .bytes(Uint8Array.from(slot.code))
    .list(slot.distances, ({ at, from, target }) => image.words(at, from, target))
    .list(slot.pointers, ({ at, target }) => image.words(at, target))
    .list(slot.points, ({ offset, address, pushed, isServed }) => image.words(offset, address, pushed, isServed))
    .list(slot.calls, ({ at, trap }) => image.words(at, trap));
}

/** The instructions from which a hit can come to one that returns or calls for the target. */
function fakingCalls({ code }: Plan): ReadonlySet<number> {
  const faking = [...code.keys()].filter((index) => code[index].op === 'Return' || code[index].op === 'SetErrno');
  return leadingTo(code, faking);
}

function writeModule(image: ImageWriter, surveyed: Surveyed, programs: Programs): void {
  const { module, file, libraryName, errnoFunction, traps, jumps, semaphores } = surveyed;
  const faking = programs.plans.map(fakingCalls);
  image
    .words(module.wordBits / 8)
    .bytes(Buffer.from(libraryName))
    .words(errnoFunction);
  image.list(
    file.segments.filter((segment) => segment.executable),
    ({ address, fileOffset }) => image.words(address, fileOffset),
  );
  image.list(traps, (trap) => {
    const [{ address, fileOffset, bytes }, { sites }] = [trap.item, trap];
    const { slot, stepping } = displace(bytes, address, module.wordBits);
    writeSlot(writeSites(image.words(address, fileOffset).bytes(bytes), sites).words(stepping), slot);
    image.bytes(programs.lightCodeOf(trap) ?? new Uint8Array());
    image.words(sites.some((site) => runsCode(site) && faking[site.unit].has(site.start)));
  });
  image.list(jumps, ({ address, fileOffset, bytes, needsKernel, slot }) =>
    writeSlot(image.words(address, fileOffset).bytes(bytes).words(needsKernel), slot),
  );
  image.list(semaphores, ({ item, sites }) => writeSites(image.words(item.address, item.fileOffset), sites));
}

function writeTraits(image: ImageWriter, plans: readonly Plan[], options: RunOptions): void {
  const { fields, stopCpus, maxRate } = options;
  const used = new Set<string>();
  let facilities = 0n;
  for (const { code, sites } of plans) {
    for (const { op, operand } of code) {
      if (op === 'ExitTo' || op === 'Return') facilities |= 1n << (op === 'Return' ? RETURN_FACILITY : operand);
    }
    for (const { role } of sites) used.add(role);
  }
  const [logsTime, limitsRate] = [fields.includes('TSC'), maxRate !== undefined];
  image
    .words(
      stopCpus,
      fields.includes('PROCNAME'),
      fields.includes('UID'),
      logsTime,
      used.has('entry'),
      used.has('enter'),
    )
    .words(limitsRate || logsTime || plans.some(({ code }) => hasEffect(code, 'readsClock')))
    .words(facilities);
}

export function tracerImage(
  programs: Programs,
  modules: readonly Surveyed[],
  board: Board,
  options: RunOptions,
  givesWayToTracers: boolean,
): Buffer {
  const { plans, area } = programs;
  const image = new ImageWriter();
  const firsts = firstPlaces(plans);
  writeTraits(image, plans, options);
  image.words(firsts[plans.length], board.ringAt, board.ringSize, board.fillsRing, givesWayToTracers);
  image.words(board.counters.at, board.counters.bytes, board.counters.count, programs.isAreaInTarget);
  image.bytes(new Uint8Array(area?.description.buffer ?? new ArrayBuffer(0)));
  image.list([...plans.entries()], ([unit, plan]) => {
    const { variablesAt, talliesAt, recorderAt, recorderSlotBytes, ownCountsAt } = board.units[unit];
    image.bytes(programImage(plan, options.maxRate)).bytes(programs.codeOf(unit));
    image.words(firsts[unit], variablesAt, talliesAt, recorderAt, plan.settings.ring, recorderSlotBytes, ownCountsAt);
  });
  image.list(modules, (module) => writeModule(image, module, programs));
  image.list(
    modules.flatMap(({ watches }, module) => watches.map((watch) => ({ ...watch, module }))),
    ({ module, item, sites }) =>
      writeSites(image.words(module, item.kind === 'watchpoint' ? item.address : 0, watchCondition(item)), sites),
  );
  return image.finish();
}
