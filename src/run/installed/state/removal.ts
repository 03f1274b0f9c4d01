// Removes programs, or the probes of some groups and types, and says what their logs lack.
import { UserError } from '../../../support/base/errors';
import { readPpdf } from '../../../model/ppdf/read';
import { Selection, isSelected } from '../../../model/program/program';
import { dropRemovedBatches, withoutProbes } from './batches';
import { unwrittenAtEnd } from './inspect';
import { disposeOfOthers } from './lifecycle';
import { Installed, Part, StoredPlace } from './registry';
import { Session } from './session';

async function reportingLosses(
  session: Session,
  programs: readonly Installed[],
  removal: () => Promise<void>,
  isRemoved?: (place: StoredPlace, part: Part) => boolean,
): Promise<void> {
  const readers = programs.map((program) => unwrittenAtEnd(session.directory, program, isRemoved));
  await removal();
  for (const [index, { dropped, held }] of readers.map((read) => read()).entries()) {
    const { name, phase } = programs[index];
    if (dropped > 0) session.notify(`warning: ${dropped} records of ${name} were dropped, not delivered`);
    if (held > 0 && phase === 'leaving')
      session.notify(
        `${held} records in the flight recorder of ${name} were given up; --snapshot, run first, writes such records out`,
      );
  }
}

/** Like `disposeOfOthers`, and warns of lost records, since the counters that show them go with the programs. */
export function disposeOfLeaving(session: Session): Promise<void> {
  const leaving = session.registry.programs.filter(({ phase }) => phase === 'leaving');
  return reportingLosses(session, leaving, () => disposeOfOthers(session));
}

export function removePrograms(session: Session, programs: readonly Installed[]): Promise<void> {
  session.dismiss(programs);
  return disposeOfLeaving(session);
}

/** The part without the selected probes, if it has any. */
function reduced(session: Session, part: Part, selection: Selection): Part | undefined {
  const { program } = readPpdf(session.ppdfOf(part));
  const going = part.recipe.probes.filter((probe) =>
    isSelected({ ...program.probes[probe], offByDefault: undefined }, selection),
  );
  return going.length > 0 ? withoutProbes(part, program, new Set(going)) : undefined;
}

function hasProbes({ rows, superseded }: Part): boolean {
  const gone = new Set(superseded);
  return rows.some(({ key }) => !gone.has(key));
}

/** A program that is left with no probe goes too. */
export async function removeSelected(
  session: Session,
  programs: readonly Installed[],
  selection: Selection,
): Promise<void> {
  const removedKeys = new Map<number, Set<string>>();
  for (const { parts } of programs) {
    for (const [index, part] of parts.entries()) {
      const rest = reduced(session, part, selection);
      if (rest === undefined) continue;
      removedKeys.set(part.id, new Set(rest.superseded.slice(part.superseded.length)));
      parts[index] = rest;
    }
  }
  const touched = programs.filter(({ parts }) => parts.some(({ id }) => removedKeys.has(id)));
  if (touched.length === 0) throw new UserError('no inserted probe is of the groups and types asked for');
  const emptied = touched.filter(({ parts }) => !parts.some(hasProbes));
  session.commit(new Map(emptied.map((program) => [program, 'leaving'])));
  const removal = async (): Promise<void> => {
    for (const part of touched.flatMap(({ parts }) => parts)) dropRemovedBatches(session.directory, part);
    await session.tell({ ask: 'flush' });
    await disposeOfOthers(session);
  };
  await reportingLosses(session, touched, removal, ({ key }, { id }) => removedKeys.get(id)?.has(key) ?? false);
}
