// Adds what the boards of an inserted program's tracer have counted to the pinned maps, where every command reads it.
// How much has been added is kept in files, so that after the daemon's death the next one adds just the rest.
import fs from 'node:fs';
import path from 'node:path';
import { closing } from '../base/descriptors';
import { tolerating } from '../base/errors';
import { writeWhole } from '../base/files';
import { Tally as Row, VARIABLES_SIZE } from '../ebpf/layout';
import { StatusTable } from '../kernel-engine/status';
import { CounterTable, UnitLayout } from '../process-engine/board';
import { countsOn, heldPlaces } from '../process-engine/board-counts';
import { TALLY_WORDS, TallyWord, VARIABLES_WORDS } from '../process-engine/tally';
import { LOCAL_WORDS } from '../program/machine';
import { Protection, mapShared, syscall, unmap } from '../system/native';
import { StateDirectory, TRACED_FOLDER, partOfVariablesFile, variablesFile } from './directory';
import { Pin, openStatus, usingMap } from './pins';

const LOCK_EXCLUSIVE_AT_ONCE = 6;
const [LAYOUT_FILE, MARKS_FILE, BOARDS_FILE] = ['layout.json', 'marks', 'boards'];
const LEDGER_PREFIX = 'tracer-';
/** The layout of another release's boards is not known. */
const LAYOUT_VERSION = 1;

const SUMMED = ['exits', 'aborts', 'overruns', 'missed', 'faults'] as const;
/** The words that the file of marks has for each place. */
const MARKS = [...SUMMED, 'ringFull', 'overwritten', 'taken'] as const;
type Mark = (typeof MARKS)[number];

export interface LedgerUnit extends UnitLayout {
  readonly part: { readonly id: number; readonly capacity: number };
  readonly localsId: number;
  readonly recordingPlaces: readonly number[];
  /** A board that says so of another place is not believed. */
  readonly retiringPlaces: readonly number[];
}

export interface LedgerLayout {
  /** Of a board without its ring. */
  readonly boardBytes: number;
  readonly counters: CounterTable;
  readonly units: readonly LedgerUnit[];
}

export interface UserBoard {
  readonly user: number;
  readonly memory: ArrayBuffer;
  /** How many threads have had counters of their own. */
  readonly writers: number;
}

/** One for each word of `VARIABLES_WORDS`. */
export type WordFilter = (word: number) => boolean;

/** A new file is written in full, since a full disk would fault a later access. */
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
  const names = tolerating(['ENOENT'], () => fs.readdirSync(directory.inside(TRACED_FOLDER))) ?? [];
  for (const name of names.filter((each) => partOfVariablesFile(each) === part)) {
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
    /** It has the folder's lock, as have the tracer and the keeper that it is given to. */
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

  /** Call it before this process makes any. */
  static foldersLeftIn(directory: StateDirectory): string[] {
    const names = tolerating(['ENOENT'], () => fs.readdirSync(directory.inside(TRACED_FOLDER))) ?? [];
    return names.filter((name) => name.startsWith(LEDGER_PREFIX)).map((name) => directory.inside(TRACED_FOLDER, name));
  }

  /**
   * Closes the ledger of a dead daemon. Undefined while its tracer is still taking the probes out. Else gives the ids of
   * its parts, and whether the tracer has left its boards, which it does only when the probes are out.
   */
  static salvage(directory: StateDirectory, folder: string): { parts: number[]; wasClean: boolean } | undefined {
    const fd = fs.openSync(folder, 'r');
    if (tolerating(['EAGAIN'], () => syscall('flock', fd, LOCK_EXCLUSIVE_AT_ONCE)) === undefined) {
      return void fs.closeSync(fd);
    }
    const read = (name: string): Buffer | undefined =>
      tolerating(['ENOENT'], () => fs.readFileSync(path.join(folder, name)));
    const stored = JSON.parse(String(read(LAYOUT_FILE) ?? '{}')) as LedgerLayout & { version?: number };
    const layout = stored.version === LAYOUT_VERSION ? stored : { ...stored, units: [] };
    const saved = read(BOARDS_FILE);
    const boards: UserBoard[] = [];
    // Each board follows its user's id and its count of writers.
    for (let at = 0; saved && layout.units.length > 0 && at < saved.length; at += 16 + layout.boardBytes) {
      const memory = new Uint8Array(saved.subarray(at + 16, at + 16 + layout.boardBytes)).buffer;
      boards.push({ user: saved.readUInt32LE(at), writers: saved.readUInt32LE(at + 8), memory });
    }
    new Ledger(directory, folder, fd, layout).close(saved && boards);
    return { parts: layout.units.map(({ part }) => part.id), wasClean: saved !== undefined };
  }

  /** Gives a new board what its user's last one had. */
  seed(user: number, memory: ArrayBuffer): void {
    for (const [index, { part, variablesAt, talliesAt, placeCount }] of this.layout.units.entries()) {
      this.usingVariables(part.id, user, (values, marks) => {
        marks.set(values);
        new BigUint64Array(memory, variablesAt).set(marks);
      });
      const tallies = new BigUint64Array(memory, talliesAt);
      for (let place = 0; place < placeCount; place++) {
        tallies[place * TALLY_WORDS + TallyWord.arrivals] = this.statuses[index]?.row(place)[Row.arrivals] ?? 0n;
      }
    }
    this.spreadRetirements(memory);
  }

  /** As `resetVariables`, for the boards. What is not added yet stays. */
  reset(part: number, isReset: WordFilter, boards: readonly UserBoard[]): void {
    const unit = this.layout.units.find((each) => each.part.id === part);
    if (!unit) return;
    for (const { user, memory } of boards) {
      const live = new BigUint64Array(memory, unit.variablesAt);
      this.usingVariables(part, user, (_values, marks) => {
        for (const word of [...marks.keys()].filter(isReset))
          Atomics.sub(live, word, Atomics.exchange(marks, word, 0n));
      });
    }
  }

  /** Retires on the board what has retired elsewhere, and says whether there was any. */
  spreadRetirements(memory: ArrayBuffer): boolean {
    let isNews = false;
    for (const [index, { talliesAt, placeCount }] of this.layout.units.entries()) {
      const tallies = new BigUint64Array(memory, talliesAt);
      for (let place = 0; place < placeCount; place++) {
        const how = this.statuses[index]?.row(place)[Row.retired];
        if (how && Atomics.or(tallies, place * TALLY_WORDS + TallyWord.retired, how) === 0n) isNews = true;
      }
    }
    return isNews;
  }

  /** For records that go to a sink. */
  countTaken(unit: number, place: number, records: number): void {
    this.move(unit, place, 'taken', this.marks[this.markAt(unit, place, 'taken')] + BigInt(records));
  }

  /** `catchUp` has the records that were counted taken, and says whether it could. The others were dropped. */
  add(boards: readonly UserBoard[], catchUp: () => boolean): void {
    const { units, counters } = this.layout;
    const counts = units.map((unit) => boards.map(({ memory, writers }) => countsOn(memory, unit, counters, writers)));
    const isCaughtUp = catchUp();
    for (const [index, unit] of units.entries()) {
      if (!this.statuses[index]) continue;
      boards.forEach(({ user }, board) => this.addVariables(unit, user, counts[index][board].variables));
      const held = boards.flatMap(({ memory }) => heldPlaces(memory, unit));
      const tallies = counts[index].map((each) => each.tallies);
      this.addTallies(index, tallies, held, isCaughtUp);
    }
  }

  /** With the boards, if they are known, of a tracer that has ended. What their flight recorders hold is lost. */
  close(boards: readonly UserBoard[] | undefined): void {
    // The second time, the counts are known to stand still.
    if (boards) for (let times = 0; times < 2; times++) this.add(boards, () => true);
    for (const status of this.statuses) {
      status?.writeOffHeld();
      status?.close();
    }
    unmap(this.marks.buffer);
    fs.rmSync(this.folder, { recursive: true, force: true });
    fs.closeSync(this.folderFd);
  }

  /**
   * `values` are the user's, and `marks` what this tracer's board had when it was last added. They differ while a
   * replaced file and its successor each have a tracer.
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

  private addTallies(unit: number, boards: BigUint64Array[], held: number[], isCaughtUp: boolean): void {
    const { placeCount, recordingPlaces, retiringPlaces } = this.layout.units[unit];
    const [recording, retiring] = [new Set(recordingPlaces), new Set(retiringPlaces)];
    const heldCounts = new BigUint64Array(placeCount);
    for (const place of held) if (place < placeCount) heldCounts[place]++;
    for (let place = 0; place < placeCount; place++) {
      const row = (this.statuses[unit] as StatusTable).row(place);
      const tallies = boards.map((words) => words.subarray(place * TALLY_WORDS));
      const sum = (word: number): bigint => tallies.reduce((total, tally) => total + tally[word], 0n);
      const marked = (mark: Mark): bigint => this.marks[this.markAt(unit, place, mark)];
      const [isStill, hasFaulted] = [
        sum(TallyWord.exits) === marked('exits'),
        sum(TallyWord.faults) !== marked('faults'),
      ];
      for (const mark of SUMMED) this.move(unit, place, mark, sum(TallyWord[mark]));
      for (const tally of tallies) {
        if (tally[TallyWord.arrivals] > row[Row.arrivals]) row[Row.arrivals] = tally[TallyWord.arrivals];
        if (retiring.has(place)) row[Row.retired] |= tally[TallyWord.retired];
        if (hasFaulted && tally[TallyWord.faults] > 0n)
          row.set(tally.subarray(TallyWord.lastFault, TallyWord.retired), Row.faultCode);
      }
      row[Row.held] = recording.has(place) ? heldCounts[place] : 0n;
      const loss = recording.has(place) ? 'overwritten' : 'ringFull';
      const lost = sum(TallyWord.exits) + sum(TallyWord.parts) - marked('taken') - row[Row.held];
      // While hits go on, some of the records that were taken came after the count.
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
    if (row) Atomics.add(row, Row[mark], total - before);
  }
}
