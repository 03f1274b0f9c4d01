// `--bundle FILE`: packs all that someone elsewhere needs to read a set's records.
import { UsageError } from '../base/errors';
import { assemble } from '../bundle/assemble';
import { writeBundle } from '../bundle/write';
import { evidenceOf } from './evidence';
import { ownVersion } from './help';
import { CommandLine } from './options';
import { ExitStatus, notify } from './output';

export async function bundle({ operand, options }: CommandLine): Promise<number> {
  if (operand === '-') throw new UsageError('--bundle writes a file; name one');
  const { manifest, files } = assemble({ ...(await evidenceOf(options)), dprobes: ownVersion() });
  await writeBundle(operand, manifest, files);
  for (const { source, missing } of manifest.logs) {
    if (missing) notify(`warning: the bundle lacks the records that went to ${source}: ${missing}`);
  }
  return ExitStatus.Done;
}
