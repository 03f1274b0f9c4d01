// Merges the output of all of a script's units into one stream, in the order of time.
import { DataArea } from '../../engine/data-area';
import { outputOf } from '../../output/record/items';
import { Records } from '../../output/record/lent';
import { LogField, LogRecord } from '../../output/record/record';
import { Sink } from '../../output/sinks/sink';
import { reach } from './globals';

export const ORDERING_FIELD: LogField = 'TSC';

/**
 * Handlers stamp their records while they hold the lock. So a host handler's records wait here, and take their place
 * by time among those that come from the ring, which must carry ORDERING_FIELD.
 */
export class Transcript implements Sink {
  /** The first run-time error. */
  failure?: string;
  /** Called with every record that goes to the sink. */
  observe?: (records: readonly LogRecord[]) => void;
  /** Like `observe`, for a script that makes requests. */
  serve?: (records: readonly LogRecord[]) => void;
  /** Changes the records on their way to a log. */
  rewrite?: (records: Records) => Records;
  private held: LogRecord[] = [];

  /** `onStop` is called after each write from the time that a handler has stopped the script. */
  constructor(
    public sink: Sink,
    private readonly area: DataArea,
    private readonly onStop: () => void,
  ) {}

  get isBusy(): boolean {
    return this.sink.isBusy ?? false;
  }

  fail(message: string): void {
    this.failure ??= message;
    reach(this.area, 'failed');
  }

  hold(records: readonly LogRecord[]): void {
    this.held = this.held.concat(records);
  }

  /** Passes on the held records up to `time`. Call it once the ring has been drained up to that time. */
  releaseUpTo(time: bigint): void {
    this.pass(this.take(time));
  }

  write(given: Records): void {
    this.pass(this.held.length === 0 ? given : [...given].flatMap((record) => [...this.take(record.time), record]));
  }

  writeLine(text: string): void {
    this.sink.writeLine(text);
  }

  flush(): Promise<void> {
    return this.sink.flush();
  }

  close(): Promise<void> {
    return this.sink.close();
  }

  receivers(): number[] {
    return this.sink.receivers();
  }

  private take(time: bigint): LogRecord[] {
    const later = this.held.findIndex((record) => record.time > time);
    return this.held.splice(0, later < 0 ? Infinity : later);
  }

  private pass(records: Records): void {
    if (records.length > 0) {
      const written = this.rewrite?.(records) ?? records;
      this.sink.write(written);
      this.observe?.([...written]);
      this.serve?.([...written]);
    }
    if (!this.area.stopped) return;
    // A handler that fails also stops the script, so only records that come after the stop can hold an error.
    const outputs = [...records].flatMap(({ data, origin }) => outputOf(data, origin.wordBits));
    const error = outputs.find(({ stream }) => stream === 'error');
    if (error) this.fail(error.bytes.toString());
    this.onStop();
  }
}
