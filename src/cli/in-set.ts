// Opens a session on a set, for the modes that work on inserted programs.
import { UserError } from '../support/base/errors';
import { DEFAULT_SET, REGISTRY_FILE, StateDirectory } from '../run/installed/state/directory';
import { Purpose, withSession } from '../run/installed/state/lifecycle';
import { Installed } from '../run/installed/state/registry';
import { selectPrograms } from '../run/installed/state/select';
import { Session } from '../run/installed/state/session';
import { Options } from './options';
import { notify } from './output';
import { directoryOf } from './recipe';

/** How long to wait for records in flight before reading counters, so that the counters of an idle probe add up. */
const FLUSH_PATIENCE_MS = 1500;

function checkRights(): void {
  if (process.geteuid?.() !== 0) throw new UserError('inserted probes belong to root; use sudo');
}

export function inSet<T>(options: Options, action: (session: Session) => Promise<T>, purpose?: Purpose): Promise<T> {
  checkRights();
  return withSession(directoryOf(options), notify, action, purpose);
}

/** With `--all-sets`, a copy of the options for each set; else the options alone. */
export function eachSet(options: Options): Options[] {
  checkRights();
  if (!options['--all-sets']) return [options];
  return directoryOf(options)
    .everySet()
    .map(({ set }) => ({ ...options, '--set': set }));
}

export function chosenPrograms({ live }: Session, options: Options): Installed[] {
  return options['--name'] === undefined ? live : selectPrograms(live, options['--name']);
}

export function withPrograms<T>(
  options: Options,
  action: (session: Session, programs: Installed[]) => Promise<T>,
): Promise<T> {
  return inSet(options, (session) => action(session, chosenPrograms(session, options)));
}

/** Has the daemon deliver the records in flight, and restarts it if it has died. */
export async function settleRecords(session: Session): Promise<void> {
  if (session.live.length > 0) await session.tell({ ask: 'flush', patienceMs: FLUSH_PATIENCE_MS });
}

export function noneInserted({ set }: StateDirectory): string {
  return set === DEFAULT_SET ? 'no probes are inserted' : `no probes are inserted in set ${set}`;
}

/** A line that names the other sets with probes, if any, so that the user does not think the machine has none. */
export function otherSetsLines(directory: StateDirectory): string[] {
  const used = directory.everySet().filter((each) => each.has(REGISTRY_FILE));
  const others = used.map(({ set }) => set).filter((set) => set !== directory.set);
  return others.length > 0 ? [`other sets have probes, which --set reaches: ${others.join(', ')}`] : [];
}
