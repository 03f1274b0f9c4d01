// The code that stacks have passed through, so that an address can be named after its process has gone. Each mapping is
// noted before a handler has any address in it: see native/tracer/hits/stacks.cc and
// src/engine/kernel/ebpf/backtrace/find-rule.ts.

/** Reads all the notes that the process engine's tracer has written so far. */
type Journal = () => Buffer;

export interface CodeNote {
  readonly pid: number;
  /** A `Mapping` of snapshot.ts. */
  readonly mapping: Buffer;
}

/** A note starts with the size of its mapping and the process's id, in 32 bits each. */
const HEAD_SIZE = 8;
/** Limits the notes of the kernel engine and of emptied journals, which would grow without end in a daemon. */
const MOST_BYTES = 32 << 20;
/** About what the objects for one note take. */
const NOTE_WEIGHT = 512;

/** A journal is limited in size already, so the notes that are still in one are never forgotten. */
const journals = new Map<Journal, { readonly notes: CodeNote[]; taken: number }>();
let notes: CodeNote[] = [];
/** The notes that may be forgotten, the oldest first. */
let bounded = { notes: [] as CodeNote[], weight: 0 };

const weigh = ({ mapping }: CodeNote): number => mapping.length + NOTE_WEIGHT;

/** Called at the start of a run. */
export function forgetMappedCode(): void {
  journals.clear();
  notes = [];
  bounded = { notes: [], weight: 0 };
}

/** Adds notes that may be forgotten. Past the limit, the older half of them is dropped. */
function bound(added: readonly CodeNote[]): void {
  for (const note of added) {
    bounded.notes.push(note);
    bounded.weight += weigh(note);
  }
  while (bounded.weight > MOST_BYTES) {
    const kept = bounded.notes.slice((bounded.notes.length + 1) >> 1);
    bounded = { notes: kept, weight: kept.reduce((sum, each) => sum + weigh(each), 0) };
    notes = [...kept, ...[...journals.values()].flatMap((journal) => journal.notes)];
  }
}

export function noteMappedCode(note: CodeNote): void {
  notes.push(note);
  bound([note]);
}

export function openJournal(read: Journal): void {
  journals.set(read, { notes: [], taken: 0 });
}

/** `empty` empties the journal if it still has that many bytes. Its notes may then be forgotten, like the kernel's. */
export function emptyJournal(read: Journal, empty: (bytes: number) => boolean): void {
  mappedCode();
  const journal = journals.get(read);
  if (!journal || !empty(journal.taken)) return;
  journals.set(read, { notes: [], taken: 0 });
  bound(journal.notes);
}

/** Copies the journal's last notes, since stacks may be named after its memory is unmapped. */
export function closeJournal(read: Journal): void {
  emptyJournal(read, () => true);
  journals.delete(read);
}

/** All notes, oldest first. The result is the same growing array until some are forgotten. */
export function mappedCode(): readonly CodeNote[] {
  for (const [read, journal] of journals) {
    const bytes = read();
    while (journal.taken < bytes.length) {
      const start = journal.taken + HEAD_SIZE;
      const [size, pid] = [bytes.readUInt32LE(journal.taken), bytes.readUInt32LE(journal.taken + 4)];
      const note = { pid, mapping: Buffer.from(bytes.subarray(start, start + size)) };
      journal.notes.push(note);
      notes.push(note);
      journal.taken = start + size;
    }
  }
  return notes;
}
