import { UserError } from '../base/errors';
import { Evidence, evidenceFrom, findingsOf, keptFindings } from '../state/evidence';
import { selectPrograms } from '../state/select';
import { chosenPrograms, inSet, noneInserted, settleRecords } from './in-set';
import { Options } from './options';

export type { Evidence, PartEvidence } from '../state/evidence';

/** Of the programs that the options choose, with their records delivered; or of the set as it ended by itself. */
export function evidenceOf(options: Options): Promise<Evidence> {
  return inSet(options, async (session) => {
    const { directory } = session;
    if (session.live.length > 0) {
      await settleRecords(session);
      return evidenceFrom(directory, findingsOf(session, chosenPrograms(session, options)));
    }
    const kept = keptFindings(directory);
    if (kept === undefined) throw new UserError(`${noneInserted(directory)}; bundle a set before you remove it`);
    const name = options['--name'];
    return evidenceFrom(directory, kept, name === undefined ? undefined : selectPrograms(kept.programs, name));
  });
}
