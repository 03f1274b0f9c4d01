// The data area of an inserted program. Its shape is in the PPDF of the part that brought it.
import { UserError } from '../base/errors';
import { DataArea } from '../engine/data-area';
import { DeclaredValue } from '../engine/declared';
import { createDataMap } from '../kernel-engine/data-map';
import { readPpdf } from '../ppdf/read';
import { DataShape } from '../program/data';
import { haveSameShape } from '../program/data-layout';
import { pin } from '../system/bpf';
import { Pin, usingMap } from './pins';
import { Installed } from './registry';
import { Session } from './session';

function shapeOf(session: Session, { parts, dataId }: Installed): DataShape | undefined {
  if (dataId === undefined) return undefined;
  return parts.map((part) => readPpdf(session.ppdfOf(part)).program.data).findLast((data) => data?.declarations.length);
}

/** Makes the area of a program, unless it comes from the one that it is merged with. */
export function provideDataArea(session: Session, installed: Installed, shape: DataShape, merged?: Installed): void {
  const earlier = merged && shapeOf(session, merged);
  if (earlier && shape.declarations.length > 0 && !haveSameShape(earlier, shape)) {
    throw new UserError(
      `${installed.name} has other declarations, or another stringmax; ` +
        'give this file the same ones to merge it, or use --replace',
    );
  }
  if (earlier) return;
  const area = createDataMap(shape);
  installed.dataId = session.newId();
  pin(area.fd, session.directory.pinned(Pin.data(installed)));
  area.close();
}

export function declaredOf(session: Session, program: Installed, reset = false): DeclaredValue[] {
  const shape = shapeOf(session, program);
  // A script's variables are shown once, with its host unit.
  if (!shape || (program.script !== undefined && program.type !== 'host')) return [];
  const area = usingMap(session.directory, Pin.data(program), (fd) => DataArea.open(fd, shape));
  try {
    // Those with a `$` are the script compiler's own.
    return area.read({ reset }).filter(({ declaration }) => !declaration.name.startsWith('$'));
  } finally {
    area.close();
  }
}
