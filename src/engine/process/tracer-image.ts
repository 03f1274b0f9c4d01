// The plans as the tracer reads them: `Plan` in native/tracer/session/plan.h.
import { RunOptions } from '../engine';
import { hasEffect } from '../../model/plan/effects';
import { DynamicWatchpoint, Plan, Watchpoint, runsCode } from '../../model/plan/plan';
import { leadingTo } from '../../model/plan/reach';
import { looksUpSymbols } from '../../model/plan/symbols';
import { Programs } from './compiled';
import { ImageWriter } from './image';
import { programImage } from './program-image';
import { firstPlaces } from './session';
import { SharedMemory } from './shared-memory';
import { UnitSite } from './sites';
import { Surveyed } from './survey';
import { Trampoline, displace } from './trampolines';

const DR7_LENGTHS: Readonly<Record<number, number>> = { 1: 0, 2: 1, 4: 3, 8: 2 };
/** `Facility::Return` in native/vm/hit.h. The lower numbers are those of `exit n`. */
const RETURN_FACILITY = 4n;

function watchCondition({ access, length }: Watchpoint | DynamicWatchpoint): number {
  return access === 'x' ? 0 : (DR7_LENGTHS[length] << 2) | (access === 'w' ? 1 : 3);
}

function writeSites(image: ImageWriter, sites: readonly UnitSite[]): void {
  image.list(sites, ({ index, unit }) => image.words(index, unit));
}

function writeTrampoline(image: ImageWriter, trampoline: Trampoline): void {
  image
    .bytes(trampoline.code)
    .list(trampoline.distances, ({ at, from, target }) => image.words(at, from, target))
    .list(trampoline.pointers, ({ at, target }) => image.words(at, target))
    .list(trampoline.positions, ({ offset, address, pushed, isServed }) =>
      image.words(offset, address, pushed, isServed),
    )
    .list(trampoline.calls, ({ at, probed }) => image.words(at, probed));
}

/** The operations from which a handler can reach `return` or `seterrno`, which fake a return or a call. */
function fakingCalls({ code }: Plan): ReadonlySet<number> {
  const faking = [...code.keys()].filter((index) => code[index].op === 'Return' || code[index].op === 'SetErrno');
  return leadingTo(code, faking);
}

function writeModule(image: ImageWriter, surveyed: Surveyed, programs: Programs): void {
  const { module, file, libraryName, errnoFunction, instructions, jumps, semaphores } = surveyed;
  const faking = programs.plans.map(fakingCalls);
  image
    .words(module.wordBits / 8)
    .bytes(Buffer.from(libraryName))
    .words(errnoFunction);
  image.list(
    file.segments.filter((segment) => segment.executable),
    ({ address, fileOffset }) => image.words(address, fileOffset),
  );
  image.list(instructions, (probed) => {
    const { item, sites } = probed;
    const { address, fileOffset, bytes } = item;
    const { trampoline, stepping } = displace(bytes, address, module.wordBits);
    image.words(address, fileOffset).bytes(bytes);
    writeSites(image, sites);
    image.words(stepping);
    writeTrampoline(image, trampoline);
    image.bytes(programs.lightCodeOf(probed) ?? []);
    image.words(sites.some((site) => runsCode(site) && faking[site.unit].has(site.start)));
  });
  image.list(jumps, ({ address, fileOffset, bytes, needsKernel, trampoline }) => {
    image.words(address, fileOffset).bytes(bytes).words(needsKernel);
    writeTrampoline(image, trampoline);
  });
  image.list(semaphores, ({ item, sites }) => writeSites(image.words(item.address, item.fileOffset), sites));
}

function writeTraits(image: ImageWriter, plans: readonly Plan[], options: RunOptions): void {
  const { fields, stopCpus, maxRate } = options;
  const roles = new Set(plans.flatMap(({ sites }) => sites.map(({ role }) => role)));
  let facilities = 0n;
  for (const { op, operand } of plans.flatMap(({ code }) => code)) {
    if (op === 'ExitTo') facilities |= 1n << operand;
    if (op === 'Return') facilities |= 1n << RETURN_FACILITY;
  }
  const logsTime = fields.includes('TSC');
  const readsClock = maxRate !== undefined || logsTime || plans.some(({ code }) => hasEffect(code, 'readsClock'));
  image.words(stopCpus, fields.includes('PROCNAME'), fields.includes('UID'), logsTime, options.waitsForRing ?? false);
  image.words(roles.has('entry'), roles.has('enter'), readsClock, plans.some(looksUpSymbols), facilities);
}

function writeProfiles(image: ImageWriter, plans: readonly Plan[], modules: readonly Surveyed[]): void {
  const profiles = plans.flatMap(({ module, sites }, unit) =>
    sites.flatMap((site, index) => {
      if (site.trigger.kind !== 'profile') return [];
      const found = modules.findIndex(({ file }) => file.path === module.file?.path);
      return {
        period: site.trigger.periodNs,
        module: found < 0 ? modules.length : found,
        site: { ...site, unit, index },
      };
    }),
  );
  image.list(profiles, ({ period, module, site }) => writeSites(image.words(period, module), [site]));
}

export function tracerImage(
  programs: Programs,
  modules: readonly Surveyed[],
  shared: SharedMemory,
  options: RunOptions,
  givesWayToTracers: boolean,
): Buffer {
  const { plans, area } = programs;
  const image = new ImageWriter();
  const firsts = firstPlaces(plans);
  writeTraits(image, plans, options);
  image.words(firsts[plans.length], shared.ringAt, shared.ringSize, shared.fillsRing, givesWayToTracers);
  image.words(shared.counters.at, shared.counters.bytes, shared.counters.count, programs.isAreaInTarget);
  image.bytes(new Uint8Array(area?.description.buffer ?? new ArrayBuffer(0)));
  image.list([...plans.entries()], ([unit, plan]) => {
    const { variablesAt, talliesAt, recorderAt, recorderSlotBytes, ownCountsAt } = shared.units[unit];
    image.bytes(programImage(plan, options.maxRate)).bytes(programs.codeOf(unit));
    image.words(firsts[unit], variablesAt, talliesAt, recorderAt, plan.settings.ring, recorderSlotBytes, ownCountsAt);
  });
  image.list(modules, (module) => writeModule(image, module, programs));
  image.list(
    modules.flatMap(({ watches }, module) => watches.map((watch) => ({ ...watch, module }))),
    ({ module, item, sites }) =>
      writeSites(image.words(module, item.kind === 'watchpoint' ? item.address : 0, watchCondition(item)), sites),
  );
  writeProfiles(image, plans, modules);
  return image.finish();
}
