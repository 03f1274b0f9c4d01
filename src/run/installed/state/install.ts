// Inserts a program: attach it switched off, have the daemon ready, then switch the old one off and the new one on.
import fs from 'node:fs';
import { UserError } from '../../../support/base/errors';
import { writeWhole } from '../../../support/base/files';
import { VARIABLES_SIZE } from '../../../engine/kernel/ebpf/layout';
import { openProbedFile } from '../../../engine/kernel/probed-file';
import { createRing } from '../../../engine/kernel/ring';
import { createAnswersMap } from '../../../engine/kernel/start-hold';
import { createStatusMap } from '../../../engine/kernel/status';
import { createVariablesMap } from '../../../engine/kernel/variables';
import { readPpdf } from '../../../model/ppdf/read';
import { writePpdf } from '../../../model/ppdf/write';
import { Sharding } from '../../../model/program/kernel-shards';
import { sizesOf } from '../../../support/system/bpf';
import { LeasedFile } from '../../../support/system/lease';
import { attachPart } from './attach';
import { gatherAfterMerge, provideDataArea } from './data-area';
import { StateDirectory } from './directory';
import { applyAgain, followFiles } from './follow';
import { PinnedLinks } from './pinned-links';
import { Pin, ensureMap, switchProgram, usingMap } from './pins';
import { storedPlacesOf } from './places';
import { Planned, planFor } from './planning';
import { Installed, Part, Phase, Recipe, StoredPlace, isTraced } from './registry';
import { disposeOfLeaving } from './removal';
import { Session } from './session';
import { presentCompanions, presentVersion } from './staleness';

/** Room in the status map for the places that a later build of the file may add. */
const SPARE_PLACES = 1024;

export interface InstallRequest extends Planned {
  readonly recipe: Recipe;
  readonly onConflict: 'refuse' | 'merge' | 'replace';
  /** The data area that a unit shares with its script's host unit. */
  readonly dataId?: number;
  /** For a script: the shards of that area. */
  readonly sharding?: Sharding;
}

export function isAwaitingFile({ plan }: Planned): boolean {
  return plan.module.type === 'user' && plan.module.file === undefined;
}

/** The inserted program that the request would merge with or replace. Throws if it was told to do neither. */
export function predecessorOf(
  live: readonly Installed[],
  { bound, plan, recipe, onConflict }: InstallRequest,
): Installed | undefined {
  const { type, name, file } = plan.module;
  const isSameFile = (other: Installed): boolean => {
    const present = file && other.type === 'user' ? presentVersion(other.path) : undefined;
    return present !== undefined && present.device === file?.identity.device && present.inode === file.identity.inode;
  };
  const previous = live.find(
    (other) =>
      other.script === undefined && other.type === type && (other.path === bound.binding.name || isSameFile(other)),
  );
  if (previous && onConflict === 'refuse') {
    throw new UserError(
      `${name} already has a probe program; add to it with --merge, or take its place with --replace`,
    );
  }
  if (previous && onConflict === 'merge' && (isTraced(previous) || recipe.engine === 'process')) {
    throw new UserError(
      `a program on the process engine cannot be merged with another; put the probes on ${name} in one file, and use --replace`,
    );
  }
  return previous;
}

function addPart(session: Session, installed: Installed, shape: Omit<Part, 'id' | 'attachments'>, ppdf: Buffer): Part {
  const part = { ...shape, id: session.newId(), attachments: [] };
  writeWhole(session.ppdfOf(part), ppdf);
  ensureMap(session.directory, Pin.status(part), () => createStatusMap(part.capacity));
  installed.parts.push(part);
  return part;
}

/** Copies the earlier parts for a merge. A place of theirs is superseded if the new part has one at the same `spot`. */
function carryOver(session: Session, from: Installed, to: Installed, places: StoredPlace[]): void {
  const spots = new Set(places.map((place) => place.spot));
  for (const old of from.parts) {
    const superseded = new Set([
      ...old.superseded,
      ...old.rows.filter((place) => spots.has(place.spot)).map((place) => place.key),
    ]);
    if (old.rows.every((place) => superseded.has(place.key))) continue;
    addPart(session, to, { ...old, superseded: [...superseded] }, fs.readFileSync(session.ppdfOf(old)));
  }
}

function checkRoomForHistograms(directory: StateDirectory, program: Installed): void {
  if (usingMap(directory, Pin.locals(program), sizesOf).valueSize >= VARIABLES_SIZE) return;
  throw new UserError(`an earlier dprobes inserted ${program.name}, with no room for histograms; use --replace`);
}

const lacksRegister = (place: StoredPlace): boolean => place.unapplied?.status === 'DEBUG REG UNAVAIL';

/** The program that has just gone may have held the debug registers. */
async function retryWatchpoints(session: Session, installed: Installed, fileFd: number | undefined): Promise<void> {
  const waiting = installed.parts.filter(({ rows }) => rows.some(lacksRegister));
  for (const part of waiting) {
    const bound = readPpdf(session.ppdfOf(part));
    const plan = planFor(bound, part.recipe);
    await attachPart(session, { installed, part, plan, program: bound.program, fileFd, only: lacksRegister });
  }
  if (waiting.length > 0) session.save();
}

/** Makes the program's maps and attaches it, switched off. The first of `leases` is that of its file. */
export async function build(
  session: Session,
  request: InstallRequest,
  previous: Installed | undefined,
  leases: LeasedFile[],
): Promise<Installed> {
  const { directory } = session;
  const { bound, plan, recipe } = request;
  const { program } = bound;
  const merged = request.onConflict === 'merge' ? previous : undefined;
  const installed: Installed = {
    phase: 'arriving',
    type: plan.module.type,
    path: bound.binding.name,
    name: plan.module.name,
    wordBits: plan.module.wordBits,
    hasWideWords: plan.module.hasWideWords,
    spellings: [...new Set([...(merged?.spellings ?? []), program.module.name])],
    localsId: merged?.localsId ?? session.newId(),
    dataId: request.dataId ?? merged?.dataId,
    sharding: request.sharding ?? merged?.sharding,
    script: program.script,
    vars: Math.max(program.settings.vars, merged?.vars ?? 0),
    gvars: Math.max(program.settings.gvars, merged?.gvars ?? 0),
    histograms: merged?.histograms,
    parts: [],
  };
  directory.mount();
  fs.mkdirSync(directory.inside('parts'), { recursive: true, mode: 0o700 });
  ensureMap(directory, Pin.ring, createRing);
  if (recipe.engine === 'process') ensureMap(directory, Pin.starts, createAnswersMap);
  ensureMap(directory, Pin.globals, () => createVariablesMap('dprobes_globals'));
  ensureMap(directory, Pin.locals(installed), () => createVariablesMap('dprobes_locals'));
  if (merged && plan.histograms?.length) checkRoomForHistograms(directory, merged);
  if (program.data && request.dataId === undefined) provideDataArea(session, installed, program.data, request, merged);

  const provisional = isAwaitingFile(request);
  const waiting = { status: 'COMPILED', cause: 'the file does not exist' } as const;
  const rows = storedPlacesOf(program, plan).map((place) => (provisional ? { ...place, unapplied: waiting } : place));
  if (merged) carryOver(session, merged, installed, rows);
  const capacity = 2 * rows.length + Math.max(SPARE_PLACES, provisional ? recipe.maxProbes : 0);
  const part = addPart(session, installed, { recipe, superseded: [], capacity, rows, provisional }, writePpdf(bound));
  part.companions = presentCompanions(bound.binding, recipe);
  // The earlier parts are attached again, since no uprobe may be moved past a site of another part.
  for (const earlier of installed.parts.slice(0, -1)) await applyAgain(session, installed, earlier, leases);
  if (!provisional) await attachPart(session, { installed, part, plan, program, fileFd: leases.at(0)?.fd });
  return installed;
}

function checkWorthReplacing({ name, parts }: Installed): void {
  const places = parts.flatMap((part) => part.rows);
  if (places.some((place) => !place.unapplied || place.unapplied.status === 'COMPILED' || lacksRegister(place))) return;
  const causes = places.map(({ location, unapplied }) => `\n  ${location}: ${unapplied?.status}: ${unapplied?.cause}`);
  throw new UserError(`none of the new probes can be applied, so ${name} keeps those that it has${causes.join('')}`);
}

/**
 * A uprobe on a jump would kill the process. So when the kernel engine replaces the process engine, the jumps come out
 * first. If `replace` fails, they go back in.
 */
export async function replacingJumps(
  session: Session,
  previous: readonly Installed[],
  { engine }: Recipe,
  replace: () => Promise<StoredPlace[]>,
): Promise<StoredPlace[]> {
  if (engine === 'process' || !previous.some(isTraced)) return replace();
  const attachments = previous.flatMap(({ parts }) => parts.flatMap((part) => part.attachments));
  await Promise.all(attachments.map((attachment) => new PinnedLinks(session.directory, attachment).remove()));
  await session.tell({ ask: 'sync' });
  try {
    return await replace();
  } catch (error) {
    await followFiles(session);
    throw error;
  }
}

/** Gives the new places. If it fails, everything is as it was. */
export function install(session: Session, request: InstallRequest): Promise<StoredPlace[]> {
  const previous = predecessorOf(session.live, request);
  return replacingJumps(session, previous ? [previous] : [], request.recipe, () =>
    installAfter(previous, session, request),
  );
}

async function installAfter(
  previous: Installed | undefined,
  session: Session,
  request: InstallRequest,
): Promise<StoredPlace[]> {
  const file = openProbedFile(request.plan.module, session.notify);
  const leases = file ? [file] : [];
  try {
    let installed;
    try {
      installed = await build(session, request, previous, leases);
      if (previous && request.onConflict === 'replace') checkWorthReplacing(installed);
      const position = previous ? session.registry.programs.indexOf(previous) : Infinity;
      session.registry.programs.splice(position, 0, installed);
      session.save();
      const { errors } = await session.daemon.ask({ ask: 'sync' });
      const error = errors[installed.parts[installed.parts.length - 1].id];
      if (error !== undefined) throw new UserError(error);

      const phases = new Map<Installed, Phase>([[installed, 'live']]);
      if (previous) phases.set(previous, 'leaving');
      session.commit(phases);
      if (previous) {
        switchProgram(session.directory, previous, false);
        gatherAfterMerge(session, previous, installed);
      }
      switchProgram(session.directory, installed, true);
    } finally {
      await disposeOfLeaving(session);
    }
    if (previous) await retryWatchpoints(session, installed, file?.fd);
    // The daemon can arm or trace running processes only now: the program is live, and the old one has let them go.
    if (isTraced(installed) || installed.parts.some((part) => part.attachments.some(({ watches }) => watches)))
      await session.tell({ ask: 'sync' });
    return installed.parts[installed.parts.length - 1].rows;
  } finally {
    for (const lease of leases) lease.close();
  }
}
