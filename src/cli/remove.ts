// `--remove`
import fs from 'node:fs';
import { ENDED_FILE } from '../run/installed/state/directory';
import { removePrograms, removeSelected } from '../run/installed/state/removal';
import { Session } from '../run/installed/state/session';
import { processOf, processTree } from '../support/system/processes';
import { eachSet, inSet, otherSetsLines, withPrograms } from './in-set';
import { CommandLine } from './options';
import { ExitStatus, notify, print } from './output';
import { directoryOf, selectionOf } from './recipe';

async function clear(session: Session): Promise<void> {
  const { directory } = session;
  if (directory.isMounted()) await removePrograms(session, session.live);
  if (directory.has(ENDED_FILE)) fs.rmSync(directory.inside(ENDED_FILE));
}

async function removeFromProcess(thread: number, withChildren = false): Promise<number> {
  const { removeLeftovers } = await import('../engine/process/leftovers.js');
  const { patchesText } = await import('../engine/process/messages.js');
  const pid = processOf(thread);
  const { counts, failures } = await removeLeftovers(withChildren ? processTree(pid) : [pid]);
  for (const [each, count] of counts) {
    print(
      count > 0
        ? `took ${patchesText(count)} out of process ${each}`
        : `process ${each} had no jump or breakpoint of a killed run`,
    );
  }
  for (const { message } of failures) notify(message);
  return failures.length > 0 ? ExitStatus.Failed : ExitStatus.Done;
}

export async function remove({ options }: CommandLine): Promise<number> {
  if (options['--pid'] !== undefined) return removeFromProcess(options['--pid'], options['--children']);
  if (options['--group'] || options['--type']) {
    await withPrograms(options, (session, programs) => removeSelected(session, programs, selectionOf(options)));
  } else if (options['--name'] !== undefined) {
    await withPrograms(options, removePrograms);
  } else {
    for (const one of eachSet(options)) await inSet(one, clear, 'clear');
    if (options['--set'] === undefined) otherSetsLines(directoryOf(options)).forEach(notify);
  }
  return ExitStatus.Done;
}
