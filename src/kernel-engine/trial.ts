// Asks the kernel how its uprobes behave, by running a tiny program under one.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { closing, pathOfDescriptor } from '../base/descriptors';
import { errorCode } from '../base/errors';
import { openUprobeEvent, uprobeEventType } from './attach/uprobe';
import { CODE_OFFSET, createProgramFile } from './tiny-program';

/** The program's exit status, or the signal that killed it; undefined if it cannot run here. */
export function runTrial(code: readonly number[], probedAt = 0, isReturn = false): number | NodeJS.Signals | undefined {
  const eventType = uprobeEventType();
  if (eventType === undefined) return undefined;
  try {
    return closing(createProgramFile(64, code), (image) => {
      const fileOffset = BigInt(CODE_OFFSET + probedAt);
      const event = openUprobeEvent(eventType, pathOfDescriptor(image), { fileOffset, isReturn });
      const { status, signal } = spawnSync('/proc/self/fd/3', {
        argv0: 'dprobes',
        stdio: ['ignore', 'ignore', 'ignore', image],
      });
      fs.closeSync(event);
      return status ?? signal ?? undefined;
    });
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    return undefined;
  }
}
