// `--remove`
import fs from 'node:fs';
import { ENDED_FILE } from '../state/directory';
import { droppedAtEnd } from '../state/inspect';
import { Installed } from '../state/registry';
import { Session } from '../state/session';
import { inSet, otherSetsLines, withPrograms } from './in-set';
import { CommandLine } from './options';
import { ExitStatus, notify } from './output';
import { directoryOf } from './recipe';

async function removeWhole(session: Session, programs: readonly Installed[]): Promise<void> {
  session.dismiss(programs);
  const droppedCounts = programs.map((program) => droppedAtEnd(session.directory, program));
  await session.disposeOfOthers();
  for (const [index, count] of droppedCounts.map((read) => read()).entries()) {
    if (count > 0) notify(`warning: ${count} records of ${programs[index].name} were dropped, not delivered`);
  }
}

async function clear(session: Session): Promise<void> {
  const { directory } = session;
  if (directory.isMounted()) await removeWhole(session, session.live);
  if (directory.has(ENDED_FILE)) fs.rmSync(directory.inside(ENDED_FILE));
}

export async function remove({ options }: CommandLine): Promise<number> {
  if (options['--name'] !== undefined) {
    await withPrograms(options, removeWhole);
  } else {
    await inSet(options, clear, 'clear');
    if (options['--set'] === undefined) otherSetsLines(directoryOf(options)).forEach(notify);
  }
  return ExitStatus.Done;
}
