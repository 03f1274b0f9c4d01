// The code that stacks have passed through, so that an address can be named after its process has gone. Each mapping is
// noted before a handler has any address in it: see native/tracer/stacks.cc and src/ebpf/backtrace/find-rule.ts.

/** Gives all that the tracer has noted so far. */
type Journal = () => Buffer;

export interface CodeNote {
  readonly pid: number;
  /** A `Mapping` of snapshot.ts. */
  readonly mapping: Buffer;
}

/** A note starts with the size of its mapping and the process's id, in 32 bits each. */
const HEAD_SIZE = 8;
const NO_JOURNAL = Buffer.alloc(0);
/** For the kernel engine's notes, which a daemon gets without end. */
const MOST_BYTES = 32 << 20;
/** About what the objects for one note take. */
const NOTE_WEIGHT = 512;

let run = { journal: (): Buffer => NO_JOURNAL, notes: [] as CodeNote[], taken: 0, weight: 0 };

/** Forgets the code of any earlier run. The kernel engine has no journal. */
export function followMappedCode(journal: Journal = () => NO_JOURNAL): void {
  run = { journal, notes: [], taken: 0, weight: 0 };
}

/** With no room left, the older half of the notes goes. */
export function noteMappedCode(note: CodeNote): void {
  const weigh = ({ mapping }: CodeNote): number => mapping.length + NOTE_WEIGHT;
  run.notes.push(note);
  if ((run.weight += weigh(note)) <= MOST_BYTES) return;
  run.notes = run.notes.slice(run.notes.length >> 1);
  run.weight = run.notes.reduce((sum, each) => sum + weigh(each), 0);
}

/** Later notes follow the earlier, in the same array as long as none is forgotten. */
export function mappedCode(): readonly CodeNote[] {
  const bytes = run.journal();
  while (run.taken < bytes.length) {
    const start = run.taken + HEAD_SIZE;
    const [size, pid] = [bytes.readUInt32LE(run.taken), bytes.readUInt32LE(run.taken + 4)];
    run.notes.push({ pid, mapping: Buffer.from(bytes.subarray(start, start + size)) });
    run.taken = start + size;
  }
  return run.notes;
}
