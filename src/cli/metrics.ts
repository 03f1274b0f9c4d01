// `--metrics`
import { SetReport, metricsText } from '../report/metrics';
import { reportOn } from '../state/inspect';
import { eachSet, settleRecords, withPrograms } from './in-set';
import { CommandLine } from './options';
import { ExitStatus, print } from './output';

export async function metrics({ options }: CommandLine): Promise<number> {
  const sets: SetReport[] = [];
  for (const one of eachSet(options)) {
    await withPrograms(one, async (session, programs) => {
      await settleRecords(session);
      sets.push({ ...reportOn(session, programs), set: session.directory.set, endsAt: session.registry.endsAt });
    });
  }
  print(metricsText(sets));
  return ExitStatus.Done;
}
