// Frees the pins and files that no program needs, such as those of a command that was killed.
import fs from 'node:fs';
import { tolerating } from '../../../support/base/errors';
import { LOG_FILE, REGISTRY_FILE, StateDirectory, TRACED_FOLDER, namesIn, partOfUserFile } from './directory';
import { PinnedLinks } from './pinned-links';
import { Pin } from './pins';
import { Installed } from './registry';
import { mainPinOf } from './user-areas';

export async function collectGarbage(directory: StateDirectory, live: readonly Installed[]): Promise<void> {
  const parts = live.flatMap((program) => program.parts);
  const folders = parts.flatMap((part) => part.attachments.map((each) => new PinnedLinks(directory, each).folderName));
  const wanted = new Set([
    ...live.map(Pin.locals),
    ...live.map(Pin.data),
    ...parts.map(Pin.status),
    ...parts.map(Pin.recorder),
    ...parts.map(Pin.timer),
    ...folders,
  ]);
  for (const name of directory.isMounted() ? namesIn(directory.pinned()) : []) {
    if (wanted.has(mainPinOf(name)) || !/-\d+$/.test(mainPinOf(name))) continue;
    await PinnedLinks.inFolder(directory, name)?.remove();
    fs.rmSync(directory.pinned(name), { force: true });
  }
  const files = new Set(parts.flatMap((part) => [directory.ppdfOf(part), directory.missedMarksOf(part)]));
  for (const name of namesIn(directory.inside('parts'))) {
    const file = directory.inside('parts', name);
    if (/^\d+\.(ppdf|missed)/.test(name) && !files.has(file)) fs.rmSync(file);
  }
  for (const name of namesIn(directory.inside(TRACED_FOLDER))) {
    const owner = partOfUserFile(name);
    if (owner !== undefined && !parts.some(({ id }) => id === owner)) fs.rmSync(directory.inside(TRACED_FOLDER, name));
  }
  for (const name of namesIn(directory.inside())) {
    if (/^(programs|ended)\.json\.\d+\.new$/.test(name)) fs.rmSync(directory.inside(name));
  }
}

/**
 * Leaves only what users may still want: the daemon's log if it says anything, traces and cores. The mount point goes
 * last, since it is what tells the next command that there is more to clear.
 */
export async function clearAway(directory: StateDirectory): Promise<void> {
  for (const name of [REGISTRY_FILE, 'daemon.sock']) fs.rmSync(directory.inside(name), { force: true });
  fs.rmSync(directory.inside(TRACED_FOLDER), { recursive: true, force: true });
  await collectGarbage(directory, []);
  tolerating(['ENOENT', 'ENOTEMPTY'], () => fs.rmdirSync(directory.inside('parts')));
  const log = directory.inside(LOG_FILE);
  if (fs.statSync(log, { throwIfNoEntry: false })?.size === 0) fs.rmSync(log);
  directory.unmount();
}
