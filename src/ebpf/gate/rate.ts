// `--max-rate N`. Every Nth hit reads the clock, to find how long the last N hits took.
import { Assembly, Helper, Label, R0, R1, R6, at, label } from '../asm/assembly';
import { Kept, SITE } from '../hooks/body';
import { Retirement } from '../layout';
import { Target } from '../machine';
import { lookUp } from '../maps';
import { SiteRow } from '../sites';

const SECOND_NS = 1e9;

/** At the hit that exceeds the rate, sets `Kept.retirement` and jumps to `tooFast`. Clobbers R6. */
export function limitRate(asm: Assembly, { maxRate, plan, privateMaps }: Target, tooFast: Label): void {
  if (maxRate === undefined) return;
  const [arrivals, lastLook] = [at(R6), at(R6, 8)];
  const fine = label();
  lookUp(asm, R6, privateMaps.array('rates', 16, plan.places.length), SiteRow.place(SITE), fine);
  asm.move(R0, 1);
  asm.atomic('fetchAdd', arrivals, R0);
  asm.move(R1, BigInt(maxRate));
  asm.compute(R0, '%=', R1);
  asm.jumpIf(R0, '!=', 0, fine);
  asm.call(Helper.monotonicTime);
  asm.load(R1, lastLook);
  asm.store(lastLook, R0);
  asm.jumpIf(R1, '==', 0, fine);
  asm.compute(R0, '-=', R1);
  asm.jumpIf(R0, 's>=', SECOND_NS, fine);
  asm.store(Kept.retirement, Retirement.TooFast);
  asm.jump(tooFast);
  asm.place(fine);
}
