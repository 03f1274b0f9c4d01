// Keeps a TracedProgram for each version of each program that is inserted with `--engine process`.
import { setTimeout as pause } from 'node:timers/promises';
import { append } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { StartAnswers } from '../../../engine/kernel/start-hold';
import { sameVersion } from '../../../model/plan/file-identity';
import { removeLeftovers } from '../../../engine/process/leftovers';
import { LOCAL_WORDS } from '../../../model/program/machine';
import { LogRecord } from '../../../output/record/record';
import { StateDirectory } from '../state/directory';
import { Ledger, resetVariables } from '../state/ledger';
import { PinnedLinks } from '../state/pinned-links';
import { Pin, usingMap } from '../state/pins';
import { Reset, TracedPart, Tracing as TracingReport } from '../state/protocol';
import { Installed, Part } from '../state/registry';
import { processIds } from '../../../support/system/processes';
import { log } from './log';
import { OtherVersion, tracerOf } from './targets';
import { DaemonServices, TracedProgram, TracedUnit } from './traced-program';
import { MappedMemory, keptMemory, keptMemoryWarning, mappedMemory } from './user-memory';

const MOST_EARLY_HOLDS = 1024;
const [SALVAGE_PATIENCE_MS, SALVAGE_POLL_MS] = [15_000, 5];

/** The same for the units of one script. */
const ownerOf = ({ script, dataId, localsId }: Installed): number | undefined =>
  script === undefined ? localsId : dataId;
const keyOf = (units: readonly TracedUnit[]): string => units.map(({ id }) => id).join();

/** Jumps stay in a process when the daemon, the tracer and the watchdog are all killed, and would keep new ones out. */
async function takeOutLeftovers(directory: StateDirectory, parts: readonly Part[]): Promise<void> {
  const untraced = processIds().filter((pid) => pid !== process.pid && tracerOf(pid) === 0);
  const pids = new Set(mappedMemory(directory, parts, untraced).map(({ pid }) => pid));
  if (pids.size > 0) for (const { message } of (await removeLeftovers([...pids])).failures) log(message);
}

export class Tracing {
  /** By the ids of their attachments, the oldest first. */
  private readonly programs = new Map<string, TracedProgram>();
  private readonly answers: StartAnswers;
  private deadLedgers: string[];
  /** The parts whose probes were out while no daemon ran. */
  private readonly interrupted = new Set<number>();
  /** Holds that belong to no known program yet: the hold on a new file is live before the command tells the daemon. */
  private readonly earlyHolds: LogRecord[] = [];
  private live: readonly Installed[] = [];
  /** What processes had kept from a former user, at the last command. */
  private kept: readonly MappedMemory[] = [];
  private turn: Promise<unknown> = Promise.resolve();

  constructor(private readonly services: DaemonServices) {
    const { directory } = services;
    this.answers = usingMap(directory, Pin.starts, (map) => new StartAnswers(map));
    this.deadLedgers = Ledger.foldersLeftIn(directory);
  }

  /** Takes the record that announces a held thread. */
  readonly onHold = (record: LogRecord): void => {
    const traced = [...this.programs.values()].findLast(({ units }) => units.some(({ id }) => id === record.place));
    if (traced) traced.hold(record);
    else if (this.earlyHolds.length < MOST_EARLY_HOLDS) this.earlyHolds.push(record);
  };

  /** By part id. */
  get report(): TracingReport {
    const report: Record<number, TracedPart> = {};
    const entryOf = ({ part }: TracedUnit): TracedPart =>
      (report[part.id] ??= { attachments: [], unprobed: [], remarks: [] });
    for (const { units, unprobed, remarks } of this.programs.values()) {
      for (const unit of units) entryOf(unit).attachments.push(unit.id);
      entryOf(units[0]).unprobed.push(...unprobed);
      entryOf(units[0]).remarks.push(...remarks);
    }
    for (const memory of this.kept) {
      const [remarks, warning] = [report[memory.part.id]?.remarks ?? [], keptMemoryWarning(memory)];
      if (!remarks.includes(warning)) remarks.push(warning);
    }
    return report;
  }

  /** Stops what is leaving, and prepares what has come. Gives, by part id, why a program cannot be prepared. */
  update(programs: readonly Installed[]): Promise<Record<number, string>> {
    return this.inTurn(async () => {
      await this.salvage(programs.flatMap(({ parts }) => parts));
      const staying = programs.filter(({ phase }) => phase !== 'leaving');
      this.live = staying.filter(({ phase }) => phase === 'live');
      const attached = this.attachedUnits(staying);
      const isAttached = ({ id }: TracedUnit): boolean => attached.some((unit) => unit.id === id);
      await this.stopWhere(({ units }) => !units.every(isAttached));
      const groups = new Map<number | undefined, TracedUnit[]>();
      for (const unit of attached.filter(isPresent)) append(groups, ownerOf(unit.program), unit);
      const errors = [...groups.values()].flatMap((units) => this.prepare(units));
      this.earlyHolds.splice(0).forEach(this.onHold);
      this.releaseEarlyOf(programs);
      return Object.fromEntries(errors);
    });
  }

  /** Starts the tracers that are not running, and has them join the processes. */
  resume(): Promise<void> {
    return this.inTurn(async () => {
      const live = new Set(this.live.flatMap(({ parts }) => parts.map(({ id }) => id)));
      for (const traced of this.programs.values()) {
        const [{ part }] = traced.units;
        if (this.interrupted.delete(part.id)) traced.countMisses(1);
        if (live.has(part.id)) await traced.resume();
      }
      await this.findKeptMemory();
    });
  }

  catchUp(): void {
    for (const traced of this.programs.values()) traced.catchUp();
  }

  /** The second pass finds the counts that stand still, and only for those is the exact number of drops known. */
  addCounts(): void {
    for (const traced of this.programs.values()) for (let times = 0; times < 2; times++) traced.addCounts();
  }

  async flushRecorders(parts: readonly number[]): Promise<void> {
    for (const traced of this.programs.values()) {
      if (traced.units.some(({ part }) => parts.includes(part.id))) await traced.flushRecorders();
    }
  }

  reset({ parts, locals, globals }: Reset): void {
    const isIn = (ranges: Reset['locals'], word: number): boolean =>
      ranges.some(([first, end]) => word >= first && word < end);
    for (const { id } of this.live.flatMap((program) => program.parts)) {
      const isReset = (word: number): boolean =>
        word < LOCAL_WORDS ? parts.includes(id) && isIn(locals, word) : isIn(globals, word - LOCAL_WORDS);
      resetVariables(this.services.directory, id, isReset);
      for (const traced of this.programs.values()) traced.reset(id, isReset);
    }
  }

  /** Counts the gap that begins now, since the next daemon will find no ledger that tells of it. */
  close(): Promise<void> {
    return this.inTurn(async () => {
      for (const { name, script, parts } of this.live) {
        const traced = [...this.programs.values()].findLast(({ units }) => units[0].part.id === parts[0].id);
        traced?.countMisses(1);
        if (traced) log(`the daemon stops, so the probes on ${script ?? name} are out until the next command`);
      }
      await this.stopWhere(() => true);
    });
  }

  /** A process must have lost one tracer before it gets the next, so requests do not overlap. */
  private inTurn<T>(action: () => Promise<T>): Promise<T> {
    const result = this.turn.then(action);
    this.turn = result.catch(() => undefined);
    return result;
  }

  /** Releases the early holds of attachments that the registry has reached, since no tracer will come for them now. */
  private releaseEarlyOf(programs: readonly Installed[]): void {
    const ids = programs.flatMap(({ parts }) => parts.flatMap(({ attachments }) => attachments.map(({ id }) => id)));
    for (const record of this.earlyHolds.splice(0)) {
      if (record.place <= Math.max(...ids)) this.answers.release(record.tid);
      else this.earlyHolds.push(record);
    }
  }

  private async findKeptMemory(): Promise<void> {
    const programs = [...this.programs.values()];
    const parts = programs.map(({ units }) => units[0].part);
    const findIn = (pids: readonly number[]): MappedMemory[] =>
      keptMemory(this.services.directory, parts, pids).filter((memory) =>
        programs.some((each) => each.isInUse(memory)),
      );
    const suspects = new Set(findIn(parts.length > 0 ? processIds() : []).map(({ pid }) => pid));
    // A suspect may be just on its way to the new user.
    if (suspects.size > 0) await Promise.all(programs.map((each) => each.settleUsers()));
    const logged = new Set(this.kept.map(keptMemoryWarning));
    this.kept = findIn([...suspects]);
    for (const warning of new Set(this.kept.map(keptMemoryWarning))) if (!logged.has(warning)) log(warning);
  }

  private async stopWhere(isOver: (traced: TracedProgram) => boolean): Promise<void> {
    const over = [...this.programs].filter(([, traced]) => isOver(traced));
    await Promise.all(over.map(([, traced]) => traced.stop()));
    for (const [key] of over) this.programs.delete(key);
  }

  private attachedUnits(programs: readonly Installed[]): TracedUnit[] {
    return programs.flatMap((program) =>
      program.parts
        .filter(({ recipe }) => recipe.engine === 'process')
        .flatMap((part) =>
          part.attachments
            .filter((each) => each.programIds.length > 0 && new PinnedLinks(this.services.directory, each).exists())
            .map(({ id }) => ({ program, part, id })),
        ),
    );
  }

  private prepare(units: readonly TracedUnit[]): [part: number, error: string][] {
    const key = keyOf(units);
    if (this.programs.has(key)) return [];
    const otherVersions = (): OtherVersion[] =>
      [...this.programs]
        .filter(([other, traced]) => other !== key && ownerOf(traced.units[0].program) === ownerOf(units[0].program))
        .map(([, { version }]) => version);
    try {
      this.programs.set(key, new TracedProgram(units, this.services, this.answers, otherVersions));
      return [];
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      log(`the probes on ${units[0].program.name} are not applied: ${error.message}`);
      return units.map(({ part }) => [part.id, error.message]);
    }
  }

  /** Adds the last counts of a killed daemon's tracers, once those have taken their probes out. */
  private async salvage(parts: readonly Part[]): Promise<void> {
    let hasLeftovers = false;
    for (const deadline = performance.now() + SALVAGE_PATIENCE_MS; ; await pause(SALVAGE_POLL_MS)) {
      this.deadLedgers = this.deadLedgers.filter((folder) => {
        const salvaged = Ledger.salvage(this.services.directory, folder);
        for (const part of salvaged?.parts ?? []) this.interrupted.add(part);
        hasLeftovers ||= salvaged?.wasClean === false;
        if (salvaged) log('a daemon has died, and its probes on the process engine have seen no hits since');
        return salvaged === undefined;
      });
      if (this.deadLedgers.length === 0 || performance.now() > deadline) break;
    }
    if (hasLeftovers) await takeOutLeftovers(this.services.directory, parts);
  }
}

/** The plans can be made only for the file that the path leads to now. */
function isPresent({ part: { attachments, seen }, id }: TracedUnit): boolean {
  const latest = attachments.at(-1);
  return latest?.id === id && latest.file !== undefined && seen !== undefined && sameVersion(latest.file, seen);
}
