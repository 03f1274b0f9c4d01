// `--max-size`: a log is kept in two parts of half that size, and the older is deleted when a third is due.
import { UserError } from '../../support/base/errors';
import { Report } from './sink';

/** A part is filled to within this share of its size. */
const BATCHES_IN_PART = 16;

/** Makes the cap of a file or a trace, which takes `overhead` bytes beside its parts. */
export type CapFor = (name: string, overhead?: number) => SizeCap;

class TooLargeError extends UserError {
  readonly code = 'EMSGSIZE';
}

export class SizeCap {
  readonly partBytes: number;
  readonly batchBytes: number;
  /** The records that we have written to each part. What an earlier writer left is not counted. */
  private inNewer = 0;
  private inOlder = 0;
  private deleted = 0;
  private reported?: number;

  constructor(
    private readonly name: string,
    bytes: number,
    private readonly report: Report,
  ) {
    this.partBytes = Math.floor(bytes / 2);
    this.batchBytes = Math.floor(this.partBytes / BATCHES_IN_PART);
  }

  /** Whether the batch must start a new part, given the size of the current one. */
  isFull(size: number, batch: Buffer): boolean {
    if (batch.length > this.partBytes) throw new TooLargeError('a record is larger than half of --max-size');
    return size + batch.length > this.partBytes;
  }

  count(records: number): void {
    this.inNewer += records;
  }

  /** The newer part has become the older. */
  rotated(wasOneDeleted: boolean): void {
    if (wasOneDeleted) {
      this.deleted += this.inOlder;
      if (this.reported === undefined)
        this.report(`${this.name} has reached --max-size; its oldest records are being deleted`);
      this.reported ??= 0;
    }
    [this.inOlder, this.inNewer] = [this.inNewer, 0];
  }

  reportTotal(): void {
    if (this.reported === undefined || this.reported === this.deleted) return;
    this.reported = this.deleted;
    this.report(`--max-size has deleted the oldest ${this.deleted} records that were written to ${this.name}`);
  }
}
