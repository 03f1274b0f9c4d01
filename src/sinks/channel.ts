import { LogRecord, Origin } from '../record/record';
import { Bytes } from './bytes';
import { Layout } from './layout';
import { Report } from './sink';
import { SizeCap } from './size-cap';

/** A way for bytes to leave. No method blocks; `open` and `send` throw if the far end cannot take them. */
export interface Channel {
  /** For messages. */
  readonly name: string;
  /** A batch of whole records stays within this size, unless it has only one. */
  readonly batchBytes: number;
  /** The memory that waiting records may take, if the usual amount is wrong for it. */
  readonly queueBytes?: number;
  /** How long a flush waits without progress, if the usual time is wrong for it. */
  readonly patienceMs?: number;
  /** Throws if `open` would, as far as that can be told with nothing made. */
  check?(): void;
  readonly cap?: SizeCap;
  /** Called before each batch. Does nothing if it is open. */
  open(): void;
  /** How many of the bytes it took; 0 if it is busy. */
  send(bytes: Buffer, warn: Report): number | Promise<number>;
  /** How many of the bytes that it took have not left yet. */
  unsent?(): number;
  /** Takes back the last bytes that it took, which are not a whole record, and says whether it could. */
  retract?(count: number): boolean;
  /** It can be opened again. */
  close(): void;
  receivers(): number[];
}

export interface Encoding {
  append(out: Bytes, record: LogRecord): void;
  /** A much faster way to the same text, for the records that it does not give up on. */
  layoutOf?(origin: Origin): Layout;
  /** Ends a batch. */
  seal?(out: Bytes): void;
  /** Absent where a line of text has no place. */
  appendLine?(out: Bytes, text: string): void;
  /** Why the record is turned away before it is queued, if it is. */
  refusal?(record: LogRecord): string | undefined;
}

/** What a log target makes of a destination. */
export interface Route {
  readonly channel: Channel;
  readonly encoding: Encoding;
}
