// `MicroOp.Constant`, which reads the table of model/plan/constants.ts.
import { constantTable } from '../../../../model/plan/constants';
import { WORD } from '../../../../model/program/data-layout';
import { Assembly, Helper, R0, R1, R2, R3, Reg, at } from '../asm/assembly';
import { Target } from '../machine';
import { MicroState, dataOf } from './memory';

/** Copies the string whose index is in R2 to the pointer in R1. */
export function copyConstant(asm: Assembly, target: Target): void {
  const { bytes } = constantTable(target.plan.places);
  const table = target.privateMaps.table('constants', () => bytes);
  const pointAt = (offset: Reg): void => {
    asm.when(offset, '>', bytes.length - WORD, () => asm.return(1));
    asm.mapValue(R0, table);
    asm.compute(offset, '+=', R0);
  };
  const findString = (): void => {
    asm.set(R3, R2, '*=', WORD, '+=', WORD);
    asm.load(R0, MicroState.constants);
    asm.compute(R3, '+=', R0);
    pointAt(R3);
    asm.load(R3, at(R3));
  };
  asm.load(R3, MicroState.constants);
  pointAt(R3);
  asm.load(R3, at(R3));
  asm.when(R2, '<', R3, findString, () => asm.move(R3, 0));
  pointAt(R3);
  asm.load(R2, at(R3));
  asm.compute(R2, '+=', 2 * WORD - 1, '&=', -WORD);
  asm.when(R2, '>', dataOf(target).span, () => asm.return(1));
  asm.call(Helper.readKernel, R1, R2, R3);
}
