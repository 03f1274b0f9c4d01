import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { StateDirectory } from '../../run/installed/state/directory';

/** Chooses the folder for the procfs files of a run in the foreground, and says where it is. */
export function makeProcfsFolder(script: string, say: (message: string) => void): string {
  const directory = new StateDirectory();
  let folder;
  if (process.geteuid?.() === 0) {
    directory.create();
    folder = directory.procfsFolder(`${script}.${process.pid}`);
  } else {
    folder = fs.mkdtempSync(path.join(os.tmpdir(), 'dprobes-procfs-'));
  }
  say(`the procfs files are in ${folder}`);
  return folder;
}
