import fs from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { Symbolizer } from '../backtrace/symbolizer';
import { UserError, causeOf, errorCode } from '../base/errors';
import { printable } from '../base/text';
import { buildRecord } from '../record/build';
import { LogReader } from '../record/read-log';
import { describeRecord } from './describe';

export { describeRecord };

async function* chunksOf(file: string, name: string): AsyncGenerator<Buffer> {
  try {
    yield* file === '-' ? process.stdin : fs.createReadStream(file);
  } catch (error) {
    const hint = errorCode(error) === 'EISDIR' ? '; an LTT trace is read with babeltrace2' : '';
    throw new UserError(`cannot read ${name}: ${causeOf(error)}${hint}`);
  }
}

async function* descriptions(file: string, json: boolean, symbolizer: Symbolizer): AsyncGenerator<string> {
  const name = file === '-' ? 'standard input' : printable(file);
  const found: string[] = [];
  let records = 0;
  let bytes = 0;
  const reader = new LogReader({
    record: (values) => {
      records++;
      found.push(describeRecord(buildRecord(values, json), symbolizer));
    },
    skipped: (message) => process.stderr.write(`dprobes: ${name}, ${message}\n`),
  });
  for await (const chunk of chunksOf(file, name)) {
    bytes += chunk.length;
    reader.push(chunk);
    yield found.splice(0).join('');
  }
  reader.end();
  yield found.join('');
  if (records === 0 && bytes > 0) {
    throw new UserError(`${name} has no whole record; --decode reads serial frames, KLOG or EVL text, and JSON Lines`);
  }
}

/** Prints the records of a captured log as items. `-` is standard input. */
export async function decode(file: string, options: { json: boolean; symbolFile?: string }): Promise<void> {
  const symbolizer = new Symbolizer(options.symbolFile);
  try {
    await pipeline(descriptions(file, options.json, symbolizer), process.stdout, { end: false });
    if (symbolizer.warning) process.stderr.write(`dprobes: warning: ${printable(symbolizer.warning)}\n`);
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    // A reader such as `head` has seen enough.
    if (errorCode(error) !== 'EPIPE') throw new UserError(`cannot write to standard output: ${causeOf(error)}`);
  }
}
