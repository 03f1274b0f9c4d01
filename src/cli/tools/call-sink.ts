// Packs the empty records that stand for entries and returns, with no object for each. Other records go to the printer.
import { UserError } from '../../support/base/errors';
import type { Compiled } from '../../lang/stap/compile';
import { Crossing, Packer } from '../../output/answer/calls/packing';
import { LentRecords, Records } from '../../output/record/lent';
import { HEADER_SIZE, Header, LogRecord, Origin } from '../../output/record/record';
import { Settle, Sink } from '../../output/sinks/sink';

/** By probed unit and by probe. */
export type Crossings = readonly (readonly Crossing[])[];

export function crossingsOf({ units, places }: Compiled): Crossings {
  const names = new Map(places.toReversed().map((place) => [`${place.module.name} ${place.locationText}`, place.func]));
  return units
    .filter(({ module }) => module.type !== 'host')
    .map(({ module, probes }) =>
      probes.map(({ location, locationText }) => ({
        name: names.get(`${module.name} ${locationText}`) ?? locationText,
        isReturn: location.kind === 'return',
      })),
    );
}

export class CallSink implements Sink {
  /** Why the trace could not be written. */
  failure?: UserError;
  private origin?: Origin;

  constructor(
    private readonly packer: Packer,
    private readonly crossings: Crossings,
    private readonly run: { readonly printer: Sink; readonly settle: Settle; readonly stop: () => void },
  ) {}

  write(records: Records): void {
    if (this.failure) return;
    try {
      if (records instanceof LentRecords) {
        const { buffer, offsets } = records;
        this.packer.addRecords(records, (at) => this.sort(new LogRecord(records.originAt(at), buffer, offsets[at])));
      } else {
        for (const record of records)
          this.packer.addRecords({ buffer: record.buffer, offsets: [record.offset] }, () => this.sort(record));
      }
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      this.failure = error;
      this.run.stop();
    }
  }

  writeLine(text: string): void {
    this.run.printer.writeLine(text);
  }

  async flush(): Promise<void> {
    const header = Buffer.alloc(HEADER_SIZE);
    for (const { load, place, count } of this.packer.takeCounts()) {
      header.writeUInt32LE(load, Header.load);
      header.writeUInt32LE(place, Header.place);
      this.run.settle(new LogRecord(this.origin as Origin, header, 0), true, count);
    }
  }

  close(): Promise<void> {
    return this.flush();
  }

  receivers(): number[] {
    return [];
  }

  /** Prints a record that is no entry or return. */
  private sort(record: LogRecord): Crossing | undefined {
    const { unit = -1, probe = 0 } = (this.origin = record.origin).source ?? {};
    if (unit >= 0 && record.length === 0) return this.crossings[unit][probe];
    this.run.printer.write([record]);
    return undefined;
  }
}
