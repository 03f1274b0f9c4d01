// Packs the empty records that stand for entries and returns, with no object for each. Other records go to the printer.
import { remembered } from '../../support/base/collections';
import { UserError } from '../../support/base/errors';
import type { Compiled } from '../../lang/stap/compile';
import { PackedName, Packer, stackPosition } from '../../output/answer/calls/packing';
import { LentRecords, Records } from '../../output/record/lent';
import { Header, LogRecord, Origin } from '../../output/record/record';
import { Settle, Sink } from '../../output/sinks/sink';

/** A function's entry or return. */
interface Crossing {
  readonly origin: Origin;
  readonly name: PackedName;
  readonly isReturn: boolean;
  /** Its records in this batch, and where the first of them is. */
  count: number;
  firstAt: number;
}

/** For each probed unit, the function of each of its probes. */
export function functionsOfProbes({ units, places }: Compiled): { name: string; isReturn: boolean }[][] {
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
  /** By load and by place. It is null for a host probe. */
  private readonly crossings = new Map<number, (Crossing | null | undefined)[]>();
  private unsettled: Crossing[] = [];

  constructor(
    private readonly packer: Packer,
    private readonly functions: ReturnType<typeof functionsOfProbes>,
    private readonly run: { readonly printer: Sink; readonly settle: Settle; readonly stop: () => void },
  ) {}

  write(records: Records): void {
    if (this.failure) return;
    try {
      if (records instanceof LentRecords) return this.pack(records);
      for (const { buffer, offset, origin } of records) this.pack(new LentRecords(buffer, [offset], () => origin));
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      this.failure = error;
      this.run.stop();
    }
  }

  writeLine(text: string): void {
    this.run.printer.writeLine(text);
  }

  async flush(): Promise<void> {}

  async close(): Promise<void> {}

  receivers(): number[] {
    return [];
  }

  private pack(records: LentRecords): void {
    const { buffer, offsets } = records;
    const view = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
    let load = -1;
    let known: (Crossing | null | undefined)[] = [];
    for (let index = 0; index < offsets.length; index++) {
      const at = offsets[index];
      if (view.getUint32(at + Header.load, true) !== load) known = this.crossingsOf((load = view.getUint32(at, true)));
      const crossing = (known[view.getUint32(at + Header.place, true)] ??= this.crossingOf(records.originAt(index)));
      if (crossing === null || view.getUint16(at + Header.length, true) !== 0) {
        this.run.printer.write([new LogRecord(records.originAt(index), buffer, at)]);
        continue;
      }
      if (crossing.count++ === 0) {
        crossing.firstAt = at;
        this.unsettled.push(crossing);
      }
      this.packer.add(
        crossing.name,
        crossing.isReturn,
        view.getUint32(at + Header.pid, true),
        view.getUint32(at + Header.tid, true),
        stackPosition(view.getUint32(at + Header.sp, true), view.getUint32(at + Header.sp + 4, true)),
        view.getUint32(at + Header.time + 4, true) * 2 ** 32 + view.getUint32(at + Header.time, true),
      );
    }
    this.settle(buffer);
  }

  private settle(buffer: Buffer): void {
    for (const crossing of this.unsettled) {
      this.run.settle(new LogRecord(crossing.origin, buffer, crossing.firstAt), true, crossing.count);
      crossing.count = 0;
    }
    this.unsettled = [];
  }

  private crossingsOf(load: number): (Crossing | null | undefined)[] {
    const places = this.functions.reduce((sum, { length }) => sum + length, 0);
    // An array that is filled out of order would turn into a hash table.
    return remembered(this.crossings, load, () => Array<undefined>(places).fill(undefined));
  }

  private crossingOf(origin: Origin): Crossing | null {
    const { unit = -1, probe = 0 } = origin.source ?? {};
    if (unit < 0) return null;
    const { name, isReturn } = this.functions[unit][probe];
    return { origin, name: this.packer.nameOf(name), isReturn, count: 0, firstAt: 0 };
  }
}
