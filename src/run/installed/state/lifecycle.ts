// Opens a session under the lock, after repairing whatever a killed command, a dead daemon or a replaced file has left.
// Also disposes of the programs that are not live. Rare work is imported late, since every command loads this file.
import { UserError } from '../../../support/base/errors';
import { dropRemovedBatches } from './batches';
import { REGISTRY_FILE, StateDirectory } from './directory';
import { DamagedError, FORMAT_VERSION } from './files';
import { clearAway, collectGarbage } from './garbage';
import { warnOfOverwrites } from './overwrites';
import { PinnedLinks } from './pinned-links';
import { progressOf, switchProgram } from './pins';
import { Installed, emptyRegistry, isTraced, readRegistry, unitsOf } from './registry';
import { Session } from './session';
import { isStale } from './staleness';

/** `clear` skips crash recovery, so that removal works even if the state is damaged. */
export type Purpose = 'use' | 'insert' | 'clear';

const hostsOf = ({ live }: Session): Installed[] => live.filter(({ type }) => type === 'host');
const isTimeUp = ({ registry }: Session): boolean => (registry.endsAt ?? Infinity) <= Date.now();

async function tearDown(session: Session): Promise<void> {
  await session.daemon.stop();
  session.registry = emptyRegistry();
  await clearAway(session.directory);
}

/**
 * Brings the kernel in line with the registry: sets the timers of the live programs, takes out the others, delivers
 * their last records, and frees all that nothing names.
 */
export async function disposeOfOthers(session: Session): Promise<void> {
  const { directory, registry, live } = session;
  if (registry.endsAt !== undefined && live.length > 0) {
    const { setTimers } = await import('./time-limit.js');
    setTimers(session, registry.endsAt);
  }
  const going = registry.programs.filter((program) => program.phase !== 'live');
  for (const program of going) switchProgram(directory, program, false);
  const attachments = going.flatMap(({ parts }) => parts.flatMap((part) => part.attachments));
  await Promise.all(attachments.map((attachment) => new PinnedLinks(directory, attachment).remove()));
  const leaving = going.filter(({ phase }) => phase === 'leaving');
  // The daemon stops a program's tracer, and runs a script's end handlers, when it sees the program leaving.
  if (leaving.some((program) => program.type === 'host' || isTraced(program))) await session.tell({ ask: 'sync' });
  if (leaving.length > 0) await session.tell({ ask: 'flush' });
  if (leaving.length > 0 && live.length === 0 && isTimeUp(session)) {
    const { recordEnd } = await import('./time-limit.js');
    await recordEnd(session, leaving);
  }
  registry.programs = live;
  if (live.length === 0) return tearDown(session);
  if (going.length > 0) {
    session.save();
    await session.tell({ ask: 'sync' });
  }
  await collectGarbage(directory, live);
}

/** Like `disposeOfOthers`, and also removes the scripts that have called `exit()` or failed. */
export async function disposeOfStopped(session: Session): Promise<void> {
  const stopped = hostsOf(session).filter((host) => progressOf(session.directory, host).stopped);
  session.dismiss(stopped.flatMap((host) => unitsOf(host, session.live)));
  await disposeOfOthers(session);
}

async function recoverUnmounted(session: Session): Promise<void> {
  const { directory } = session;
  if (!directory.has(REGISTRY_FILE) && !directory.has('bpf')) return;
  if (await session.daemon.isRunning()) {
    throw new UserError(`the probes of ${directory.root} are in another mount namespace; run dprobes there`);
  }
  // The probes went with the mount, as at a reboot.
  await tearDown(session);
}

/** A registry of an older format has a daemon of an older release, so ours replaces that. */
async function upgrade(session: Session): Promise<void> {
  await session.daemon.stop();
  session.registry.version = FORMAT_VERSION;
  session.save();
  if (session.live.length > 0) await session.tell({ ask: 'sync' });
}

async function recover(session: Session, purpose: Purpose): Promise<void> {
  const { directory } = session;
  if (!directory.isMounted()) return recoverUnmounted(session);
  try {
    session.registry = readRegistry(directory);
  } catch (error) {
    if (purpose !== 'clear' || !(error instanceof DamagedError)) throw error;
    session.notify('warning: the list of programs is damaged, so records still on their way may be lost');
  }
  await warnOfOverwrites(session);
  if (purpose === 'clear') return;
  if (session.registry.version < FORMAT_VERSION) await upgrade(session);
  if (isTimeUp(session)) session.dismiss(session.live);
  await disposeOfStopped(session);
  const { live } = session;
  for (const program of live) {
    for (const part of program.parts) dropRemovedBatches(directory, part);
    if (program.script === undefined) switchProgram(directory, program, true);
  }
  // The process engine's probes come out when their daemon or tracer dies, and only the daemon can begin a script.
  const needsDaemon = live.some(isTraced) || hostsOf(session).some((host) => !progressOf(directory, host).begun);
  if (needsDaemon) await session.tell({ ask: 'sync' });
  if (live.some((program) => program.parts.some((part) => isStale(directory, program, part)))) {
    const { followFiles } = await import('./follow.js');
    await followFiles(session);
  }
}

/** If the set has no directory, and none is to be created, `action` gets an empty session with no lock. */
export async function withSession<T>(
  directory: StateDirectory,
  notify: Session['notify'],
  action: (session: Session) => Promise<T>,
  purpose: Purpose = 'use',
): Promise<T> {
  const session = new Session(directory, notify);
  let unlock;
  do {
    if (purpose === 'insert') directory.create(notify);
    unlock = directory.lock();
  } while (unlock === undefined && purpose === 'insert');
  if (unlock === undefined) return action(session);
  try {
    await recover(session, purpose);
    return await action(session);
  } finally {
    unlock();
  }
}
