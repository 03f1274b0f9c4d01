import { Assembly, Helper, R0, R2, R3 } from '../asm/assembly';
import { Target } from '../machine';
import { State } from '../scratch';
import { keepRecord } from './keep';

/** Sends the R3 bytes at R2 to the ring, or where `State.keptAs` says so to the recorder. R0 is 0 if there was room. */
export function output(asm: Assembly, { maps, recorder }: Target): void {
  const toRing = (): void => asm.call(Helper.ringOutput, { map: maps.ring }, R2, R3, 0);
  if (!recorder) return toRing();
  asm.load(R0, State.keptAs);
  asm.when(R0, '==', 0, toRing, () => asm.call(keepRecord(recorder), R2, R3, R0));
}
