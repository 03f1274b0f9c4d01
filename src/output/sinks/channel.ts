import { LogRecord, Origin } from '../record/record';
import { Bytes } from './bytes';
import { Layout } from './layout';
import { Report } from './sink';
import { SizeCap } from './size-cap';

/** A file, device or socket. No method blocks; `open` and `send` throw if the far end cannot take them. */
export interface Channel {
  /** For messages. */
  readonly name: string;
  /** A batch of whole records stays within this size, unless it has only one. */
  readonly batchBytes: number;
  /** The memory that waiting records may take, if not the sink's default. */
  readonly queueBytes?: number;
  /** How long a flush waits without progress, if not the sink's default. */
  readonly patienceMs?: number;
  /** Throws if `open` would, as far as that can be told without creating anything. */
  check?(): void;
  readonly cap?: SizeCap;
  /** Called before each batch. Does nothing if it is open. */
  open(): void;
  /** How many of the bytes it took; 0 if it is busy. */
  send(bytes: Buffer, warn: Report): number | Promise<number>;
  /** How many of the bytes that it took are still in the driver's queue. */
  unsent?(): number;
  /** Takes back the last bytes that it took, which are not a whole record, and says whether it could. */
  retract?(count: number): boolean;
  /** The channel can be opened again afterwards. */
  close(): void;
  receivers(): number[];
}

export interface Encoding {
  append(out: Bytes, record: LogRecord): void;
  /** A much faster way to the same text, for the records that it does not give up on. */
  layoutOf?(origin: Origin): Layout;
  /** Ends a batch. */
  seal?(out: Bytes): void;
  /** Absent if the encoding cannot hold a line of text. */
  appendLine?(out: Bytes, text: string): void;
  /** Why the record is turned away before it is queued, if it is. */
  refusal?(record: LogRecord): string | undefined;
}

/** What a log target makes of a destination. */
export interface Route {
  readonly channel: Channel;
  readonly encoding: Encoding;
}
