// `--remove`
import fs from 'node:fs';
import { ENDED_FILE } from '../state/directory';
import { removePrograms, removeSelected } from '../state/removal';
import { Session } from '../state/session';
import { eachSet, inSet, otherSetsLines, withPrograms } from './in-set';
import { CommandLine } from './options';
import { ExitStatus, notify } from './output';
import { directoryOf, selectionOf } from './recipe';

async function clear(session: Session): Promise<void> {
  const { directory } = session;
  if (directory.isMounted()) await removePrograms(session, session.live);
  if (directory.has(ENDED_FILE)) fs.rmSync(directory.inside(ENDED_FILE));
}

export async function remove({ options }: CommandLine): Promise<number> {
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
