import fs from 'node:fs';
import { tolerating } from '../../../support/base/errors';
import { printable } from '../../../support/base/text';

const MAX_LOG_SIZE = 1 << 20;

/** Adds a line to daemon.log, which is our standard error. A full log is emptied, so that it cannot fill the disk. */
export function log(message: string): void {
  tolerating(['ENOSPC', 'EINVAL'], () => {
    if (fs.fstatSync(2).size > MAX_LOG_SIZE) fs.ftruncateSync(2);
    fs.writeSync(2, `${new Date().toISOString()} ${printable(message)}\n`);
  });
}
