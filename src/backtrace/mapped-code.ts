// The code that stacks have passed through, so that an address can be named after its process has gone. Each mapping is
// noted before a handler has any address in it: see native/tracer/hits/stacks.cc and src/ebpf/backtrace/find-rule.ts.

/** Gives all that the tracer has noted so far. */
type Journal = () => Buffer;

export interface CodeNote {
  readonly pid: number;
  /** A `Mapping` of snapshot.ts. */
  readonly mapping: Buffer;
}

/** A note starts with the size of its mapping and the process's id, in 32 bits each. */
const HEAD_SIZE = 8;
/** For the notes of the kernel engine and of closed journals, which a daemon gets without end. */
const MOST_BYTES = 32 << 20;
/** About what the objects for one note take. */
const NOTE_WEIGHT = 512;

/** An open journal has a size of its own, so none of its notes is forgotten. */
const journals = new Map<Journal, { readonly notes: CodeNote[]; taken: number }>();
let notes: CodeNote[] = [];
/** The notes that may be forgotten, the oldest first. */
let bounded = { notes: [] as CodeNote[], weight: 0 };

const weigh = ({ mapping }: CodeNote): number => mapping.length + NOTE_WEIGHT;

/** At the start of a run. */
export function forgetMappedCode(): void {
  journals.clear();
  notes = [];
  bounded = { notes: [], weight: 0 };
}

/** With no room left, the older half of the notes goes. */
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

/** Takes its last notes, since stacks are named after the journal's memory has gone too. */
export function closeJournal(read: Journal): void {
  mappedCode();
  const closed = journals.get(read)?.notes ?? [];
  journals.delete(read);
  bound(closed);
}

/** Later notes follow the earlier, in the same array as long as none is forgotten. */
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
