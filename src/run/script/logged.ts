// What becomes of a script's output on its way to a log, which is read later and elsewhere.
import { BoundProgram } from '../../model/program/binding';
import { withLocalNames } from '../../output/backtrace/script-output';
import { outputOf } from '../../output/record/items';
import { Records } from '../../output/record/lent';
import { Output, printItem, wholeOutput } from '../../output/record/printed';
import { HEADER_SIZE, Header, LogRecord, RecordKind } from '../../output/record/record';

/** A record is full at this size, and an item has at most as much, so that no record passes 64 KiB. */
const FULL_BYTES = 16 << 10;

/** Records with the header of `model` that print the outputs. All but the first are `Added`. */
function recordsPrinting(outputs: readonly Output[], model: LogRecord, firstKind: number): LogRecord[] {
  const groups = [{ items: [] as Buffer[], size: 0 }];
  for (const { stream, bytes } of outputs) {
    for (let at = 0; at === 0 || at < bytes.length; at += FULL_BYTES) {
      if (groups[groups.length - 1].size >= FULL_BYTES) groups.push({ items: [], size: 0 });
      const [group, item] = [groups[groups.length - 1], printItem(bytes.subarray(at, at + FULL_BYTES), stream)];
      group.items.push(item);
      group.size += item.length;
    }
  }
  const header = model.buffer.subarray(model.offset, model.offset + HEADER_SIZE);
  return groups.map(({ items, size }, index) => {
    const buffer = Buffer.concat([header, ...items]);
    buffer[Header.kind] = index === 0 ? firstKind : RecordKind.Added;
    buffer.writeUInt16LE(size, Header.length);
    return new LogRecord(model.origin, buffer, 0);
  });
}

/** No record, if all that this one prints is unwanted. */
export function withoutOutputs(record: LogRecord, isUnwanted: (output: Output) => boolean): LogRecord[] {
  const rest = outputOf(record.data).filter((output) => !isUnwanted(output));
  return rest.length > 0 ? recordsPrinting(rest, record, record.kind) : [];
}

/** Names the addresses that mean nothing outside their process or their boot. */
export function namedForLog(records: Records): LogRecord[] {
  return [...records].flatMap((record) => {
    let changes = 0;
    const outputs = wholeOutput(record.data, (text) => {
      const named = withLocalNames(text);
      if (!named.equals(text)) changes++;
      return named;
    });
    return outputs && changes > 0 ? recordsPrinting(outputs, record, record.kind) : record;
  });
}

/** Whether a host unit prints the heading of docs/internals/tools.md. */
export function isToolScript({ program }: BoundProgram): boolean {
  return program.data?.texts.some((text) => /^answer (%s|[a-z]+) %s/.test(text)) ?? false;
}

/** The lines that the records print, each marked as one of an interim report. */
export function interimReport(records: readonly LogRecord[]): LogRecord[] {
  if (records.length === 0) return [];
  const outputs = records.flatMap(({ data }) => outputOf(data)).filter(({ stream }) => stream === 'output');
  const lines = Buffer.concat(outputs.map(({ bytes }) => bytes))
    .toString('latin1')
    .split('\n')
    .filter(Boolean);
  const marked = ['interim', ...lines.map((line) => `interim ${line}`)];
  return recordsPrinting(
    marked.map((line) => ({ stream: 'output', bytes: Buffer.from(`${line}\n`, 'latin1') })),
    records[records.length - 1],
    RecordKind.Added,
  );
}
