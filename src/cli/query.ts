// `--query`
import { reportJson, reportText } from '../report/counters';
import { ENDED_FILE } from '../state/directory';
import { reportOn } from '../state/inspect';
import { Session } from '../state/session';
import { unprobedProcesses } from '../state/unprobed';
import { noneInserted, otherSetsLines, settleRecords, withPrograms } from './in-set';
import { CommandLine } from './options';
import { ExitStatus, notify, print, printJson } from './output';

function endOf({ registry }: Session): string | undefined {
  return registry.endsAt === undefined ? undefined : new Date(registry.endsAt).toISOString();
}

function remarksOn(session: Session): string[] {
  const { directory, live } = session;
  const hasEnded = live.length === 0 && directory.has(ENDED_FILE);
  return [
    ...(live.length === 0 ? [noneInserted(directory)] : []),
    ...(hasEnded ? ["the set's time was up; its counters are in its log, and --bundle packs it"] : []),
    ...(endOf(session) ? [`the set ends at ${endOf(session)}`] : []),
    ...otherSetsLines(directory),
  ];
}

export async function query({ options }: CommandLine): Promise<number> {
  const [json, extended] = [options['--json'] ?? false, options['--extended'] ?? false];
  const { report, endsAt, remarks } = await withPrograms(options, async (session, programs) => {
    await settleRecords(session);
    unprobedProcesses(session, programs).forEach(notify);
    return {
      report: { ...reportOn(session, programs, json || extended), activeOnly: !options['--all'] },
      endsAt: endOf(session),
      remarks: remarksOn(session),
    };
  });
  if (json) printJson({ ...reportJson(report, extended), endsAt });
  else print([reportText(report, extended ? 'extended' : 'brief'), ...remarks].filter(Boolean).join('\n'));
  return ExitStatus.Done;
}
