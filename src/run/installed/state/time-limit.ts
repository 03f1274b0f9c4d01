// The time limit of `--for`. When a set's time is up, its counters go to each of its logs, and ended.json keeps what a
// later bundle needs.
import { UserError, causeOf } from '../../../support/base/errors';
import { createTimerMap, switchOffAfter } from '../../../engine/kernel/timer';
import { reportText, summaryLine } from '../../../output/report/counters';
import { findingsOf, keepFindings } from './evidence';
import { reportOn } from './inspect';
import { Pin, ensureMap, usingMap, usingStatus } from './pins';
import { Installed } from './registry';
import { Session } from './session';

/** The daemon ends a set whose time is up. In case it is dead by then, a kernel timer stops the set's handlers. */
export function setTimers({ directory, live, notify }: Session, endsAt: number): void {
  try {
    for (const part of live.flatMap(({ parts }) => parts)) {
      ensureMap(directory, Pin.timer(part), createTimerMap);
      usingMap(directory, Pin.timer(part), (timer) =>
        usingMap(directory, Pin.status(part), (status) => switchOffAfter(endsAt - Date.now(), { timer, status })),
      );
    }
  } catch (error) {
    notify(`warning: the kernel gives no timer (${causeOf(error)}), so the set ends on time only if its daemon lives`);
  }
}

async function writeCounters(session: Session, programs: readonly Installed[]): Promise<void> {
  const endedAt = new Date().toISOString();
  const parts = programs.flatMap((program) => program.parts);
  for (const part of parts) usingStatus(session.directory, part, (status) => status.writeOffHeld());
  const report = reportOn(session, programs);
  const heading = `dprobes: the time of set ${session.directory.set} was up at ${endedAt}`;
  const oneForEachLog = new Map(parts.map((part) => [JSON.stringify(part.recipe.destination), part]));
  for (const { id, recipe } of oneForEachLog.values()) {
    const lines = recipe.format.json ? [summaryLine(report)] : [heading, ...reportText(report, 'summary').split('\n')];
    await session.tell({ ask: 'say', part: id, lines });
  }
  keepFindings(session.directory, { ...findingsOf(session, programs), endedAt });
}

/** Call it when the programs' probes are out and their records delivered. A failure here must not stop the removal. */
export async function recordEnd(session: Session, programs: readonly Installed[]): Promise<void> {
  try {
    await writeCounters(session, programs);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    session.notify(`warning: the set has ended, but cannot be bundled: ${error.message}`);
  }
}
