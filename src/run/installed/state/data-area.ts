// The data area of an inserted program. Its shape is in the PPDF of the part that brought it.
import { isDeepStrictEqual } from 'node:util';
import { UserError } from '../../../support/base/errors';
import { DataArea } from '../../../engine/data-area';
import { DeclaredValue } from '../../../model/program/declared-values';
import { createDataMap, createTargetDataMap } from '../../../engine/kernel/data-map';
import { insertedSharding, mergedSharding } from '../../../engine/kernel/sharding';
import { readPpdf } from '../../../model/ppdf/read';
import { DataShape } from '../../../model/program/data';
import { haveSameShape } from '../../../model/program/data-layout';
import { pin } from '../../../support/system/bpf';
import { Pin, usingMap } from './pins';
import { Planned } from './planning';
import { Installed, Recipe } from './registry';
import { Session } from './session';
import { otherAreaPins, sumOfDeclared } from './user-areas';

function shapeOf(session: Session, { parts, dataId }: Installed): DataShape | undefined {
  if (dataId === undefined) return undefined;
  return parts.map((part) => readPpdf(session.ppdfOf(part)).program.data).findLast((data) => data?.declarations.length);
}

/** Creates a program's data area, unless it inherits that of the program that it is merged with. */
export function provideDataArea(
  session: Session,
  installed: Installed,
  shape: DataShape,
  unit: Planned & { readonly recipe: Recipe },
  merged?: Installed,
): void {
  const earlier = merged && shapeOf(session, merged);
  if (earlier && shape.declarations.length > 0 && !haveSameShape(earlier, shape)) {
    throw new UserError(
      `${installed.name} has other declarations, or another stringmax; ` +
        'give this file the same ones to merge it, or use --replace',
    );
  }
  if (earlier) {
    installed.sharding &&= mergedSharding(installed.sharding, unit);
    return;
  }
  const isTraced = unit.recipe.engine === 'process';
  if (installed.script === undefined && !isTraced) installed.sharding = insertedSharding(shape, [unit]);
  const area = isTraced ? createTargetDataMap(shape) : createDataMap(shape, installed.sharding);
  installed.dataId = session.newId();
  pin(area.fd, session.directory.pinned(Pin.data(installed)));
  area.close();
}

function readArea(session: Session, program: Installed, reset: boolean): DeclaredValue[] {
  const shape = shapeOf(session, program);
  if (!shape) return [];
  const read = (name: string): DeclaredValue[] => {
    const area = usingMap(session.directory, name, (fd) => DataArea.open(fd, shape, program.sharding));
    try {
      return area.read({ reset });
    } finally {
      area.close();
    }
  };
  return [Pin.data(program), ...otherAreaPins(session.directory, program)].map(read).reduce(sumOfDeclared);
}

/**
 * A merge may turn a sharded variable into a `locked` one, which handlers look for only in the area itself. Reading the
 * area moves the shards' values there.
 */
export function gatherAfterMerge(session: Session, merged: Installed, installed: Installed): void {
  if (merged.dataId !== installed.dataId || isDeepStrictEqual(merged.sharding, installed.sharding)) return;
  try {
    readArea(session, installed, false);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    session.notify(
      `warning: the new handlers see the variables' earlier values only after --getvars: ${error.message}`,
    );
  }
}

export function declaredOf(session: Session, program: Installed, reset = false): DeclaredValue[] {
  // A script's variables are shown once, with its host unit.
  if (program.script !== undefined && program.type !== 'host') return [];
  // Names that start with `$` are the script compiler's own.
  return readArea(session, program, reset).filter(({ declaration }) => !declaration.name.startsWith('$'));
}
