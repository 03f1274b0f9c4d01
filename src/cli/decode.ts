// `--decode FILE`: prints the records of a log or a bundle as lines and items.
import { Symbolizer } from '../output/backtrace/symbolizer';
import { UserError } from '../support/base/errors';
import { nameOfInput, readInput } from '../output/bundle/input';
import { BundleSummary } from '../output/bundle/summary';
import { buildRecord } from '../output/record/build';
import { jsonOf } from '../output/sinks/escaping';
import { describeRecord } from './describe';
import { CommandLine } from './options';
import { ExitStatus, notify, print } from './output';

export async function decode({ operand, options }: CommandLine): Promise<number> {
  const json = options['--json'] ?? false;
  const symbolizer = new Symbolizer({ symbolFile: options['--sym'], withLines: true });
  let bundle: BundleSummary | undefined;
  let count: number | undefined;
  for await (const found of readInput(operand)) {
    if ('skipped' in found) {
      notify(found.skipped);
    } else if ('manifest' in found) {
      bundle = new BundleSummary(found.manifest, symbolizer);
      symbolizer.introduce(
        found.manifest.modules.map(({ name, buildId }) => ({ path: Buffer.from(name).toString('latin1'), buildId })),
      );
      if (!json) print(bundle.heading());
    } else {
      count = (count ?? 0) + found.records.length;
      const records = found.records.map((values) => buildRecord(values, json));
      const text = records.map((record) => describeRecord(record, symbolizer, bundle?.locate(record))).join('');
      // The reader, such as `head`, has closed the pipe.
      if (!print(text)) return ExitStatus.Done;
    }
  }
  if (bundle) {
    print(json ? jsonOf(bundle.json()) : bundle.counters());
  } else if (count === 0) {
    const formats = 'bundles, LTT traces, serial frames, KLOG or EVL text, and JSON Lines';
    throw new UserError(`${nameOfInput(operand)} has no whole record; --decode reads ${formats}`);
  }
  for (const warning of [bundle?.shortfall(count ?? 0), ...symbolizer.warnings]) {
    if (warning) notify(`warning: ${warning}`);
  }
  return ExitStatus.Done;
}
