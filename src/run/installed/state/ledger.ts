// Adds the counts in the users' shared memory to the pinned maps, where every command reads them. Files keep a mark for
// each counter: how much of it has been added. So after the daemon's death, the next daemon adds only the rest.
import fs from 'node:fs';
import path from 'node:path';
import { closing } from '../../../support/base/descriptors';
import { tolerating } from '../../../support/base/errors';
import { writeWhole } from '../../../support/base/files';
import { Counter as StatusWord, VARIABLES_SIZE } from '../../../engine/kernel/ebpf/layout';
import { StatusTable } from '../../../engine/kernel/status';
import { COUNTER_WORDS, CounterWord, VARIABLES_WORDS } from '../../../engine/process/counters';
import { CounterTable, UnitLayout, heldPlaces, readCounts } from '../../../engine/process/shared-memory';
import { LOCAL_WORDS } from '../../../model/program/machine';
import { Protection, mapShared, syscall, unmap } from '../../../support/system/native';
import { StateDirectory, TRACED_FOLDER, arrivalsFile, namesIn, partOfUserFile, variablesFile } from './directory';
import { Pin, openStatus, usingMap } from './pins';

const LOCK_EXCLUSIVE_AT_ONCE = 6;
const [LAYOUT_FILE, MARKS_FILE] = ['layout.json', 'marks'];
/** The tracer's last copy of each user's shared memory, after two words: the user's id and the count of writers. */
const SAVED_FILE = 'boards';
const SAVED_HEAD_BYTES = 16;
const LEDGER_PREFIX = 'tracer-';
/** A ledger of another version is discarded, since the layout of its shared memory is not known. */
const LAYOUT_VERSION = 1;

const SUMMED = ['exits', 'aborts', 'overruns', 'missed', 'faults'] as const;
/** Each place has a mark for each of these. */
const MARKS = [...SUMMED, 'ringFull', 'overwritten', 'taken'] as const;
type Mark = (typeof MARKS)[number];

interface LedgerUnit extends UnitLayout {
  readonly part: { readonly id: number; readonly capacity: number };
  readonly localsId: number;
  /** The places that log to the flight recorder. */
  readonly recordingPlaces: readonly number[];
  /** The places that can retire. A target's claim that another place has retired is ignored. */
  readonly retiringPlaces: readonly number[];
}

/** The content of layout.json, whose keys must stay. */
export interface LedgerLayout {
  /** The size of the shared memory without its ring. */
  readonly boardBytes: number;
  readonly counters: CounterTable;
  readonly units: readonly LedgerUnit[];
}

export interface UserMemory {
  readonly user: number;
  readonly memory: ArrayBuffer;
  /** How many threads have had counters of their own. */
  readonly writers: number;
}

/** Takes the index of a variable: the locals first, then the globals. */
export type WordFilter = (word: number) => boolean;

/** A new file is written in full, since touching a hole in it would raise SIGBUS when the disk is full. */
function mapWords(file: string, count: number): BigUint64Array<ArrayBuffer> {
  const bytes = 8 * Math.max(count, 1);
  if (!fs.existsSync(file)) writeWhole(file, Buffer.alloc(bytes));
  return new BigUint64Array(closing(fs.openSync(file, 'r+'), (fd) => mapShared(fd, 0, bytes, Protection.ReadWrite)));
}

function usingWords<T>(words: BigUint64Array<ArrayBuffer>, use: (words: BigUint64Array) => T): T {
  try {
    return use(words);
  } finally {
    unmap(words.buffer);
  }
}

/** After `--reset` has zeroed these words in the pinned maps: does the same to each user's values. */
export function resetVariables(directory: StateDirectory, part: number, isReset: WordFilter): void {
  const names = namesIn(directory.inside(TRACED_FOLDER));
  for (const name of names.filter((each) => each.startsWith('variables-') && partOfUserFile(each) === part)) {
    usingWords(mapWords(directory.inside(TRACED_FOLDER, name), VARIABLES_WORDS), (values) => {
      for (const word of [...values.keys()].filter(isReset)) values[word] = 0n;
    });
  }
}

/** The counts of one tracer. */
export class Ledger {
  private readonly marks: BigUint64Array<ArrayBuffer>;
  private readonly firstMarks: number[] = [];
  /** Undefined for a part that has been removed. */
  private readonly statuses: (StatusTable | undefined)[];

  private constructor(
    private readonly directory: StateDirectory,
    private readonly folder: string,
    /** Holds the folder's lock. The tracer and its watchdog inherit it, so the lock lasts while either lives. */
    readonly folderFd: number,
    private readonly layout: LedgerLayout,
  ) {
    let count = 0;
    for (const { placeCount } of layout.units) {
      this.firstMarks.push(count);
      count += placeCount * MARKS.length;
    }
    this.marks = mapWords(path.join(folder, MARKS_FILE), count);
    this.statuses = layout.units.map(({ part }) => tolerating(['ENOENT'], () => openStatus(directory, part)));
  }

  static create(directory: StateDirectory, layout: LedgerLayout): Ledger {
    fs.mkdirSync(directory.inside(TRACED_FOLDER), { recursive: true, mode: 0o700 });
    const folder = fs.mkdtempSync(directory.inside(TRACED_FOLDER, LEDGER_PREFIX));
    writeWhole(path.join(folder, LAYOUT_FILE), JSON.stringify({ version: LAYOUT_VERSION, ...layout }));
    const fd = fs.openSync(folder, 'r');
    syscall('flock', fd, LOCK_EXCLUSIVE_AT_ONCE);
    return new Ledger(directory, folder, fd, layout);
  }

  /** The ledgers of dead daemons. Call it before this process creates a ledger. */
  static foldersLeftIn(directory: StateDirectory): string[] {
    const names = namesIn(directory.inside(TRACED_FOLDER));
    return names.filter((name) => name.startsWith(LEDGER_PREFIX)).map((name) => directory.inside(TRACED_FOLDER, name));
  }

  /**
   * Closes the ledger of a dead daemon, and gives the ids of its parts. `wasClean` says that the tracer saved its
   * counts, which it does only when the probes are out. Undefined while the tracer is still taking them out.
   */
  static salvage(directory: StateDirectory, folder: string): { parts: number[]; wasClean: boolean } | undefined {
    const fd = fs.openSync(folder, 'r');
    if (tolerating(['EAGAIN'], () => syscall('flock', fd, LOCK_EXCLUSIVE_AT_ONCE)) === undefined) {
      fs.closeSync(fd);
      return undefined;
    }
    const read = (name: string): Buffer | undefined =>
      tolerating(['ENOENT'], () => fs.readFileSync(path.join(folder, name)));
    const stored = JSON.parse(String(read(LAYOUT_FILE) ?? '{}')) as LedgerLayout & { version?: number };
    const layout = stored.version === LAYOUT_VERSION ? stored : { ...stored, units: [] };
    const saved = read(SAVED_FILE);
    const users: UserMemory[] = [];
    const entryBytes = SAVED_HEAD_BYTES + layout.boardBytes;
    for (let at = 0; saved && layout.units.length > 0 && at < saved.length; at += entryBytes) {
      const memory = new Uint8Array(saved.subarray(at + SAVED_HEAD_BYTES, at + entryBytes)).buffer;
      users.push({ user: saved.readUInt32LE(at), writers: saved.readUInt32LE(at + 8), memory });
    }
    new Ledger(directory, folder, fd, layout).close(saved && users);
    return { parts: layout.units.map(({ part }) => part.id), wasClean: saved !== undefined };
  }

  /** Fills a user's new shared memory with the values that the user had under the previous tracer. */
  seed(user: number, memory: ArrayBuffer): void {
    for (const { part, variablesAt, talliesAt, placeCount } of this.layout.units) {
      this.usingVariables(part.id, user, (values, marks) => {
        marks.set(values);
        new BigUint64Array(memory, variablesAt).set(marks);
      });
      const placeCounters = new BigUint64Array(memory, talliesAt);
      this.usingArrivals(part, user, (arrivals) => {
        for (let place = 0; place < placeCount; place++) {
          placeCounters[place * COUNTER_WORDS + CounterWord.arrivals] = arrivals[place];
        }
      });
    }
    this.spreadRetirements(memory);
  }

  /** Like `resetVariables`, for the shared memory. What has been counted since the last `add` stays. */
  reset(part: number, isReset: WordFilter, users: readonly UserMemory[]): void {
    const unit = this.layout.units.find((each) => each.part.id === part);
    if (!unit) return;
    for (const { user, memory } of users) {
      const live = new BigUint64Array(memory, unit.variablesAt);
      this.usingVariables(part, user, (_values, marks) => {
        for (const word of [...marks.keys()].filter(isReset))
          Atomics.sub(live, word, Atomics.exchange(marks, word, 0n));
      });
    }
  }

  /** Marks in this shared memory the places that have retired elsewhere, and says whether any was new to it. */
  spreadRetirements(memory: ArrayBuffer): boolean {
    let isNews = false;
    for (const [index, { talliesAt, placeCount }] of this.layout.units.entries()) {
      const placeCounters = new BigUint64Array(memory, talliesAt);
      for (let place = 0; place < placeCount; place++) {
        const how = this.statuses[index]?.row(place)[StatusWord.retired];
        if (how && Atomics.or(placeCounters, place * COUNTER_WORDS + CounterWord.retired, how) === 0n) isNews = true;
      }
    }
    return isNews;
  }

  /** Counts records that have been taken from a ring, and go to a sink. */
  countTaken(unit: number, place: number, records: number): void {
    this.move(unit, place, 'taken', this.marks[this.markAt(unit, place, 'taken')] + BigInt(records));
  }

  /**
   * Adds the new counts. `catchUp` drains the rings, and says whether it reached their ends. If it did, each record
   * that was counted and not taken has been dropped.
   */
  add(users: readonly UserMemory[], catchUp: () => boolean): void {
    const { units, counters } = this.layout;
    const counts = units.map((unit) => users.map(({ memory, writers }) => readCounts(memory, unit, counters, writers)));
    const isCaughtUp = catchUp();
    for (const [index, unit] of units.entries()) {
      if (!this.statuses[index]) continue;
      for (const [nth, { user }] of users.entries()) {
        this.addVariables(unit, user, counts[index][nth].variables);
        this.saveArrivals(unit, user, counts[index][nth].placeCounters);
      }
      const held = users.flatMap(({ memory }) => heldPlaces(memory, unit));
      const placeCounters = counts[index].map((each) => each.placeCounters);
      this.addCounters(index, placeCounters, held, isCaughtUp);
    }
  }

  /** Call it when the tracer has ended, with its users' memory if that survived. Flight recorders are written off. */
  close(users: readonly UserMemory[] | undefined): void {
    // The second pass finds that the counts stand still, and only then settles the exact number of drops.
    if (users) for (let times = 0; times < 2; times++) this.add(users, () => true);
    for (const status of this.statuses) {
      status?.writeOffHeld();
      status?.close();
    }
    unmap(this.marks.buffer);
    fs.rmSync(this.folder, { recursive: true, force: true });
    fs.closeSync(this.folderFd);
  }

  /**
   * `values` are the user's variables, and `marks` what this tracer's shared memory had at the last `add`. They differ
   * while a replaced file and its successor each have a tracer.
   */
  private usingVariables(
    part: number,
    user: number,
    use: (values: BigUint64Array, marks: BigUint64Array) => void,
  ): void {
    const wordsIn = (folder: string): BigUint64Array<ArrayBuffer> =>
      mapWords(path.join(folder, variablesFile(part, user)), VARIABLES_WORDS);
    usingWords(wordsIn(this.directory.inside(TRACED_FOLDER)), (values) =>
      usingWords(wordsIn(this.folder), (marks) => use(values, marks)),
    );
  }

  private usingArrivals(part: LedgerUnit['part'], user: number, use: (arrivals: BigUint64Array) => void): void {
    usingWords(mapWords(this.directory.inside(TRACED_FOLDER, arrivalsFile(part.id, user)), part.capacity), use);
  }

  /** While a replaced file and its successor each have a tracer, the higher count is kept. */
  private saveArrivals({ part, placeCount }: LedgerUnit, user: number, placeCounters: BigUint64Array): void {
    this.usingArrivals(part, user, (arrivals) => {
      for (let place = 0; place < placeCount; place++) {
        const count = placeCounters[place * COUNTER_WORDS + CounterWord.arrivals];
        if (count > arrivals[place]) arrivals[place] = count;
      }
    });
  }

  private addVariables(unit: LedgerUnit, user: number, variables: BigUint64Array): void {
    this.usingVariables(unit.part.id, user, (values, marks) => {
      const addTo = (pin: string, first: number, end: number): void => {
        const memory = usingMap(this.directory, pin, (fd) => mapShared(fd, 0, VARIABLES_SIZE, Protection.ReadWrite));
        usingWords(new BigUint64Array(memory), (totals) => {
          for (let word = first; word < end; word++) {
            if (variables[word] === marks[word]) continue;
            const added = variables[word] - Atomics.exchange(marks, word, variables[word]);
            values[word] += added;
            Atomics.add(totals, word - first, added);
          }
        });
      };
      addTo(Pin.locals(unit), 0, LOCAL_WORDS);
      addTo(Pin.globals, LOCAL_WORDS, VARIABLES_WORDS);
    });
  }

  private addCounters(unit: number, byUser: BigUint64Array[], held: number[], isCaughtUp: boolean): void {
    const { placeCount, recordingPlaces, retiringPlaces } = this.layout.units[unit];
    const [recording, retiring] = [new Set(recordingPlaces), new Set(retiringPlaces)];
    const heldCounts = new BigUint64Array(placeCount);
    for (const place of held) if (place < placeCount) heldCounts[place]++;
    for (let place = 0; place < placeCount; place++) {
      const row = (this.statuses[unit] as StatusTable).row(place);
      const placeCounters = byUser.map((words) => words.subarray(place * COUNTER_WORDS));
      const sum = (word: number): bigint => placeCounters.reduce((total, words) => total + words[word], 0n);
      const marked = (mark: Mark): bigint => this.marks[this.markAt(unit, place, mark)];
      const isStill = sum(CounterWord.exits) === marked('exits');
      const hasFaulted = sum(CounterWord.faults) !== marked('faults');
      for (const mark of SUMMED) this.move(unit, place, mark, sum(CounterWord[mark]));
      for (const words of placeCounters) {
        if (retiring.has(place)) row[StatusWord.retired] |= words[CounterWord.retired];
        if (hasFaulted && words[CounterWord.faults] > 0n)
          row.set(words.subarray(CounterWord.lastFault, CounterWord.retired), StatusWord.faultCode);
      }
      row[StatusWord.held] = recording.has(place) ? heldCounts[place] : 0n;
      const loss = recording.has(place) ? 'overwritten' : 'ringFull';
      const lost = sum(CounterWord.exits) + sum(CounterWord.parts) - marked('taken') - row[StatusWord.held];
      // While hits go on, `taken` includes records made after the count, so `lost` is too low and must not lower the
      // mark.
      if (isCaughtUp && (isStill || lost > marked(loss))) this.move(unit, place, loss, lost > 0n ? lost : 0n);
    }
  }

  private markAt(unit: number, place: number, mark: Mark): number {
    return this.firstMarks[unit] + place * MARKS.length + MARKS.indexOf(mark);
  }

  /** Brings this tracer's part of a counter to `total`. */
  private move(unit: number, place: number, mark: Mark, total: bigint): void {
    const before = Atomics.exchange(this.marks, this.markAt(unit, place, mark), total);
    const row = before === total ? undefined : this.statuses[unit]?.row(place);
    if (row) Atomics.add(row, StatusWord[mark], total - before);
  }
}
