// The code that the stacks of a scoped run have passed through. The tracer notes each mapping before a handler has any
// address in it, so that the address can be named after its process has gone: see native/tracer/stacks.cc.

/** Gives all that the tracer has noted so far. */
type Journal = () => Buffer;

export interface CodeNote {
  readonly pid: number;
  /** A `Mapping` of snapshot.ts. */
  readonly mapping: Buffer;
}

/** A note starts with the size of its mapping and the process's id, in 32 bits each. */
const HEAD_SIZE = 8;

let run: { readonly journal: Journal; readonly notes: CodeNote[]; taken: number } | undefined;

/** Forgets the code of any earlier run. */
export function followMappedCode(journal: Journal): void {
  run = { journal, notes: [], taken: 0 };
}

/** The same array throughout a run, in which later notes follow the earlier. */
export function mappedCode(): readonly CodeNote[] {
  if (!run) return [];
  const bytes = run.journal();
  while (run.taken < bytes.length) {
    const start = run.taken + HEAD_SIZE;
    const [size, pid] = [bytes.readUInt32LE(run.taken), bytes.readUInt32LE(run.taken + 4)];
    run.notes.push({ pid, mapping: Buffer.from(bytes.subarray(start, start + size)) });
    run.taken = start + size;
  }
  return run.notes;
}
