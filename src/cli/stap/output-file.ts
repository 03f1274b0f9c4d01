// Where a script's output goes: standard output, or the file of `-o`, which may be rotated as any log.
import fs from 'node:fs';
import { pathOfDescriptor } from '../../base/descriptors';
import { UserError, causeOf, errorCode } from '../../base/errors';
import { LogFile, deletionCheck } from '../../sinks/channels/log-file';
import { Report } from '../../sinks/sink';
import { pauseThread } from '../../system/processes';
import { writeAll } from '../output';

const { O_WRONLY, O_CREAT, O_TRUNC, O_APPEND } = fs.constants;
const RETRY_MS = 2;

export interface OutputFile {
  /** Waits for as long as it takes. Gives `lost` if the bytes are in no file, and `closed` if the reader has gone. */
  write(bytes: Buffer): 'written' | 'lost' | 'closed';
  close(): void;
}

function explaining<T>(file: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    throw new UserError(`cannot write ${file}: ${causeOf(error)}; give -o another file`);
  }
}

function descriptorOutput(fd: number): OutputFile {
  const isDeleted = deletionCheck(fd);
  return {
    write: (bytes) => (!writeAll(fd, bytes) ? 'closed' : isDeleted() ? 'lost' : 'written'),
    close: () => fd !== 1 && fs.closeSync(fd),
  };
}

function appendTo(log: LogFile, bytes: Buffer, warn: Report): 'written' {
  for (;;) {
    while (!log.isReady()) pauseThread(RETRY_MS);
    writeAll(log.fd, bytes);
    log.wrote(bytes.length, warn);
    let outcome;
    while ((outcome = log.outcome()) === 'unknown') pauseThread(RETRY_MS);
    if (outcome === 'kept') return 'written';
  }
}

export function openOutput(file: string | undefined, warn: Report): OutputFile {
  if (file === undefined) return descriptorOutput(1);
  return explaining(file, () => {
    const fd = fs.openSync(file, O_WRONLY | O_CREAT | O_TRUNC | O_APPEND);
    if (!fs.fstatSync(fd).isFile()) return descriptorOutput(fd);
    const log = new LogFile(fs.readlinkSync(pathOfDescriptor(fd)), fd);
    if (!log.isNamed) return descriptorOutput(fd);
    return { write: (bytes) => explaining(file, () => appendTo(log, bytes, warn)), close: () => log.close() };
  });
}
