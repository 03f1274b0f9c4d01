// What a set leaves when its time is up: its counters in each of its logs, and what a later bundle needs.
import { UserError } from '../base/errors';
import { reportText, summaryLine } from '../report/counters';
import { findingsOf, keepFindings } from './evidence';
import { reportOn } from './inspect';
import { usingStatus } from './pins';
import { Installed } from './registry';
import { Session } from './session';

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

/** The programs' probes are out, and their records settled. Nothing here may keep the set from going. */
export async function recordEnd(session: Session, programs: readonly Installed[]): Promise<void> {
  try {
    await writeCounters(session, programs);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    session.notify(`warning: the set has ended, but cannot be bundled: ${error.message}`);
  }
}
