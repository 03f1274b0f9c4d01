import { HEADER_SIZE, LogRecord } from '../record/record';

/** A record, or a line of text. */
export type Entry = LogRecord | string;

/** About what a LogRecord and its slot take. */
const OBJECT_BYTES = 64;

function memoryOf(entry: Entry): number {
  return OBJECT_BYTES + HEADER_SIZE + entry.length;
}

/** A queue that knows how much memory it holds. */
export class Backlog {
  private entries: Entry[] = [];
  private head = 0;
  memory = 0;
  /** How many entries have left it, ever. */
  removed = 0;

  get size(): number {
    return this.entries.length - this.head;
  }

  at(index: number): Entry {
    return this.entries[this.head + index];
  }

  push(entry: Entry): void {
    this.entries.push(entry);
    this.memory += memoryOf(entry);
  }

  shift(): Entry {
    const entry = this.entries[this.head++];
    this.memory -= memoryOf(entry);
    this.removed++;
    if (this.head * 2 >= this.entries.length) {
      this.entries = this.entries.slice(this.head);
      this.head = 0;
    }
    return entry;
  }
}
