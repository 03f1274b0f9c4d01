import { Symbolizer } from '../backtrace/symbolizer';
import { UserError } from '../base/errors';
import { HEADER_SIZE, LogRecord } from '../record/record';
import { PackedRecords } from '../state/protocol';
import { describeRecord } from './describe';
import { noneInserted, withPrograms } from './in-set';
import { CommandLine } from './options';
import { ExitStatus, notify, print } from './output';
import { directoryOf } from './recipe';

function describeAll({ origins, originOf, bytes }: PackedRecords, json: boolean, symbolizer: Symbolizer): string {
  const shown = origins.map((origin) => ({ ...origin, format: { ...origin.format, json } }));
  const buffer = Buffer.from(bytes, 'base64');
  let offset = 0;
  return originOf
    .map((index) => {
      const record = new LogRecord(shown[index], buffer, offset);
      offset += HEADER_SIZE + record.length;
      return describeRecord(record, symbolizer);
    })
    .join('');
}

export async function follow({ options }: CommandLine): Promise<number> {
  const directory = directoryOf(options);
  const json = options['--json'] ?? false;
  const symbolizer = new Symbolizer({ symbolFile: options['--sym'], withLines: true });
  for (let isFirst = true; ; isFirst = false) {
    const events = await withPrograms(options, async (session, programs) => {
      if (programs.length === 0) return undefined;
      await session.daemon.ask({ ask: 'sync' });
      return session.daemon.follow({
        ask: 'follow',
        modules: options['--name'] ? programs.flatMap(({ name, path, script }) => script ?? [name, path]) : undefined,
      });
    });
    if (events === undefined && isFirst) throw new UserError(`${noneInserted(directory)}; insert some with --insert`);
    if (events === undefined) return ExitStatus.Done;
    if (!isFirst) notify('warning: the daemon was restarted, so some records may not be shown');
    for await (const event of events) {
      if ('pid' in event) notify('following records; press Ctrl-C to stop');
      else if ('skipped' in event) notify(`warning: ${event.skipped} records came too fast to be shown here`);
      else if (!print(describeAll(event, json, symbolizer))) return ExitStatus.Done;
    }
    // The daemon has gone. Either the command that holds the lock is removing everything, or it died.
    directory.lock()?.();
    if (!directory.isMounted()) return ExitStatus.Done;
  }
}
