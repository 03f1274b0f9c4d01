import { lazy, remembered } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { resolvedPath } from '../../../support/base/paths';
import { hex } from '../../../support/base/words';
import { ElfFile, SegmentFlag, withElf } from '../../../binary/elf/file';
import { fingerprintOf } from '../../../binary/elf/fingerprint';
import { CriticalSection, criticalSections } from '../../../binary/elf/rseq';
import { identityOf } from '../../../model/plan/file-identity';
import {
  Breakpoint,
  Place,
  Plan,
  PlannedModule,
  Site,
  Trigger,
  machineBits,
  afterCallsFirst,
} from '../../../model/plan/plan';
import {
  Binding,
  BoundPlace,
  BoundProgram,
  BoundSite,
  Companion,
  Refusal,
  isScopeRole,
} from '../../../model/program/binding';
import { Location } from '../../../model/program/location';
import { Probe } from '../../../model/program/program';
import { mismatch } from '../checks';
import { clockOf, isClock } from '../clock';
import { LinkOptions } from '../interface';
import { CodeLinker } from '../link-code';
import { plannedPlace } from '../planned-place';
import { OtherBuildError } from '../problem';
import { forcedReturns } from '../uses';
import { widenedBinding } from '../widen';
import { isCode } from './code';
import { withOwnLoadBias, withPresentCallers } from './link-callers';
import { checkRunnable, pathToRead } from './locate';
import { watchRefusal } from './watchpoint';

function checkBuild(file: ElfFile, binding: Pick<Binding, 'name' | 'buildId' | 'wordBits'>): void {
  const found = binding.buildId === '' ? '' : fingerprintOf(file);
  if (found === binding.buildId && file.wordBits === binding.wordBits) return;
  const difference =
    found === binding.buildId
      ? `it is ${file.wordBits}-bit, not ${binding.wordBits}-bit`
      : `its build-id is ${found}, not ${binding.buildId}`;
  throw new OtherBuildError(
    `${binding.name} is another build than the probes were built for: ${difference}; build the PPDF again for this file`,
  );
}

/** `name` is for a file whose path says little, as one through /proc does. */
function moduleOf(file: ElfFile, name?: string): PlannedModule {
  const path = name === undefined ? resolvedPath(file.path) : file.path;
  const segments = file.loadable.map(({ address, offset, fileSize, flags }) => ({
    address,
    fileOffset: offset,
    fileSize,
    executable: (flags & SegmentFlag.Execute) !== 0,
    writable: (flags & SegmentFlag.Write) !== 0,
  }));
  return {
    type: 'user',
    name: name ?? path,
    wordBits: file.wordBits,
    file: { path, identity: identityOf(file.stats), segments, entryPoint: file.entryPoint },
  };
}

const knownCriticalSections = new WeakMap<ElfFile, CriticalSection[]>();

/** A breakpoint in a restartable sequence aborts it at every try, and a displaced copy would run unprotected. */
function rseqRefusal(file: ElfFile, address: bigint): Refusal | undefined {
  const sections = remembered(knownCriticalSections, file, () => criticalSections(file));
  const around = sections.find(({ start, end }) => start <= address && address < end);
  if (!around) return undefined;
  const cause = `${hex(address)} is in a restartable sequence, which a probe would break; probe ${hex(around.end)}, just after it`;
  return { status: 'EXCLUDED REGION', cause };
}

function breakpointAt(file: ElfFile, { address, bytes, companion }: BoundSite): Breakpoint | Refusal {
  const fileOffset = file.fileOffsetOf(address);
  if (fileOffset === undefined || bytes.length === 0 || !isCode(file, address)) {
    return { status: 'INVALID OFFSET', cause: `${hex(address)} is not in the code of ${file.path}` };
  }
  if (!file.bytesAt(address, bytes.length).equals(bytes)) {
    return { status: 'MISMATCH', cause: `the instruction at ${hex(address)} has changed since the probes were built` };
  }
  const breakpoint = { kind: 'breakpoint', address, fileOffset, bytes } as const;
  return rseqRefusal(file, address) ?? (companion === undefined ? breakpoint : { companion, ...breakpoint });
}

/** The binding may come from a PPDF, so nothing in it is taken on trust. */
function triggerOf(file: ElfFile, location: Location, place: BoundPlace, site: BoundSite): Trigger | Refusal {
  if (isScopeRole(site.role)) return breakpointAt(file, site);
  if (isClock(location)) return clockOf(location);
  if (location.kind === 'dynamicWatchpoint') return location;
  if (location.kind === 'watchpoint') {
    const { address } = site;
    const watchpoint = { kind: 'watchpoint', address, length: place.length ?? 0, access: location.access } as const;
    return watchRefusal(file, watchpoint) ?? watchpoint;
  }
  const breakpoint = breakpointAt(file, site);
  if (place.semaphore === undefined || 'status' in breakpoint) return breakpoint;
  const fileOffset = file.fileOffsetOf(place.semaphore);
  if (fileOffset === undefined || !((file.segmentAt(place.semaphore)?.flags ?? 0) & SegmentFlag.Write)) {
    return { status: 'INVALID OFFSET', cause: `the semaphore of ${place.name} is not in the data of ${file.path}` };
  }
  return { ...breakpoint, semaphore: { address: place.semaphore, fileOffset } };
}

/** Refuses a place that the binder would never have made, but that a PPDF may hold. */
function impossiblePlaceRefusal(
  { location, within }: Probe,
  { sites }: BoundPlace,
  forcesReturn: boolean,
): Refusal | undefined {
  if (forcesReturn && location.kind !== 'instruction') {
    return { status: 'EXCLUDED REGION', cause: `"return" needs a function's entry` };
  }
  if (!within || sites.some(({ role }) => role === 'enter')) return undefined;
  return { status: 'INVALID OFFSET', cause: `the function ${within.func} of "within" was not found` };
}

function planFor([file, ...others]: readonly ElfFile[], bound: BoundProgram, options: LinkOptions): Plan {
  const { program } = bound;
  const hasWideWords = program.script !== undefined && file.wordBits === 32;
  const binding = hasWideWords ? widenedBinding(bound.binding) : bound.binding;
  const shownAs = ({ name }: Companion): string | undefined => options.running?.find(name).name;
  const companions = binding.companions?.map((each, index) => moduleOf(others[index], shownAs(each))) ?? [];
  const module = { ...moduleOf(file, shownAs(binding)), ...(hasWideWords && { hasWideWords }) };
  const counts = new Map(options.probes.map((probe) => [probe, 0]));
  const chosen = binding.places
    .filter(({ probe }) => counts.has(probe))
    .map((place) => withOwnLoadBias(place, program, machineBits(module)));
  for (const { probe } of chosen) counts.set(probe, (counts.get(probe) ?? 0) + 1);
  for (const [probe, count] of counts) {
    if (count > 0) continue;
    throw new UserError(`the PPDF has no place for "${program.probes[probe].locationText}"; build it again`);
  }

  const verify = options.verifyOpcodes && binding.verifyOpcodes;
  const linker = new CodeLinker(program, binding.symbols, machineBits(module));
  const returnOf = forcedReturns(program);
  const places: Place[] = [];
  const sites: Site[] = [];
  for (const place of chosen) {
    const probe = program.probes[place.probe];
    const outcomes = place.sites.map((site) =>
      triggerOf(site.companion === undefined ? file : others[site.companion], probe.location, place, site),
    );
    const refusal =
      place.refusal ??
      impossiblePlaceRefusal(probe, place, returnOf(probe) !== undefined) ??
      (verify ? mismatch(probe, place) : undefined) ??
      outcomes.find((each) => 'status' in each);
    if (!refusal) {
      const handler = linker.handler(place.probe, place.values);
      const entry = lazy(() => linker.entry(place.probe, place.values));
      const inCaller = lazy(() => linker.handler(place.probe, place.values, file.wordBits / 8));
      for (const [index, trigger] of outcomes.filter((each) => 'kind' in each).entries()) {
        const { role } = place.sites[index];
        const start = role === 'entry' ? entry() : role === 'afterCall' ? inCaller() : handler;
        sites.push({ place: places.length, role, start, trigger });
      }
    }
    const constants = refusal ? undefined : linker.constants(place.probe, place.values);
    places.push(plannedPlace(program, place, counts.get(place.probe) !== 1, refusal, constants));
  }
  return {
    module,
    ...(companions.length > 0 && { companions }),
    ...linker.linked,
    places,
    sites: afterCallsFirst(sites),
  };
}

function isPresent({ name, buildId }: Companion, { running }: LinkOptions): boolean {
  try {
    return withElf(pathToRead(name, { running }), fingerprintOf) === buildId;
  } catch (error) {
    if (error instanceof UserError) return false;
    throw error;
  }
}

export function linkUserModule(bound: BoundProgram, options: LinkOptions): Plan {
  const binding = withPresentCallers(bound.binding, (companion) => isPresent(companion, options));
  const files: ElfFile[] = [];
  try {
    for (const build of [binding, ...(binding.companions ?? [])]) {
      const file = ElfFile.open(pathToRead(build.name, { running: options.running }));
      files.push(file);
      checkRunnable(file);
      checkBuild(file, { ...build, wordBits: binding.wordBits });
    }
    return planFor(files, { ...bound, binding }, options);
  } finally {
    for (const file of files) file.close();
  }
}
