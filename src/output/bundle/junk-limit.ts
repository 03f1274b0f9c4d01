// Ends the search for a record in input that has no end, or that is far larger than the file it comes from.
import { UserError } from '../../support/base/errors';

/** Processor time, so that neither a slow sender nor a busy machine uses it up. */
const PATIENCE_MS = 4000;
/** This share of the elapsed time is allowed on top, so that a console can be followed for weeks. */
const EARNED_SHARE = 0.01;
/** gzip shrinks a system's log some 10 to 30 times, and zeros 1,000 times. */
const HIGHEST_RATIO = 100;

const processorMs = (): number => {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
};

export class JunkLimit {
  private lastRecord = { processorMs: processorMs(), wallMs: performance.now() };
  /** Since the last record. */
  private readonly bytes = { stored: 0, expanded: 0 };

  /** `bytesOnDisk` is 0 for a pipe or a device. */
  constructor(
    private readonly bytesOnDisk: number,
    private readonly patienceMs = PATIENCE_MS,
  ) {}

  foundRecord(): void {
    this.lastRecord = { processorMs: processorMs(), wallMs: performance.now() };
    this.bytes.stored = this.bytes.expanded = 0;
  }

  /** Passes the chunks on and counts them, before or after decompression. Throws once the limit is passed. */
  async *counting(chunks: AsyncIterable<Buffer>, stage: 'stored' | 'expanded'): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      this.check();
      this.bytes[stage] += chunk.length;
      yield chunk;
    }
  }

  private check(): void {
    const { bytesOnDisk, bytes, lastRecord, patienceMs } = this;
    if (bytesOnDisk > 0 && bytes.expanded <= HIGHEST_RATIO * Math.min(bytes.stored, bytesOnDisk)) return;
    const earnedMs = EARNED_SHARE * (performance.now() - lastRecord.wallMs);
    if (processorMs() - lastRecord.processorMs < patienceMs + earnedMs) return;
    const mebibytes = Math.ceil(Math.max(bytes.stored, bytes.expanded) / 2 ** 20);
    throw new UserError(
      `it goes on for ${mebibytes} MiB with no record; if it is a log, save it as a plain file, which is read to its end`,
    );
  }
}
