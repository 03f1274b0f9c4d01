import { UserError } from '../support/base/errors';
import { readInput } from '../output/bundle/input';
import { RecordValues, buildRecord } from '../output/record/build';
import { Item, readItems } from '../output/record/items';

export type { Item };

/** A record has only those header fields that `--log` asked for. */
export interface ProbeRecord extends Readonly<Omit<RecordValues, 'template' | 'line'>> {
  /** The line that the probe's `format` made. */
  readonly text?: string;
  readonly items: readonly Item[];
}

function recordOf(values: RecordValues): ProbeRecord {
  const { wordBits } = buildRecord(values, false).origin;
  return { ...values, wordBits, text: values.line?.toString(), items: readItems(values.data, wordBits) };
}

function refuse(damage: string): never {
  throw new UserError(damage);
}

/** The records of whatever `dprobes --decode` reads. A damaged part throws, unless `onDamage` is given. */
export async function* readRecords(
  file: string,
  onDamage: (message: string) => void = refuse,
): AsyncGenerator<ProbeRecord> {
  for await (const found of readInput(file)) {
    if ('records' in found) yield* found.records.map(recordOf);
    else if ('skipped' in found) onDamage(found.skipped);
  }
}
