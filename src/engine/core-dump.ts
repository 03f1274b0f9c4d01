import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import { UserError, causeOf } from '../support/base/errors';
import { SystemError } from '../support/system/native';
import { missingHelper, startHelper } from './helper';
import { cannotTrace } from './rights';

/** Writes a new core file, in which a debugger selects `thread`. The process stays stopped, or running, as it was. */
export async function dumpCore(pid: number, file: string, thread = pid): Promise<void> {
  const missing = missingHelper();
  if (missing) throw new UserError(missing);
  const fd = fs.openSync(file, 'wx', 0o600);
  const helper = startHelper(['core', pid, thread], ['ignore', fd, 'ignore']);
  const [errno] = (await once(helper, 'exit').finally(() => fs.closeSync(fd))) as [number | null];
  if (errno === 0) return;
  fs.rmSync(file);
  const { EPERM, ESRCH } = os.constants.errno;
  if (errno === EPERM || errno === ESRCH) throw cannotTrace(pid, 'pid');
  const cause = errno === null ? 'the tracer was killed' : causeOf(new SystemError('write', -errno));
  throw new UserError(`cannot write ${file}: ${cause}`);
}
