import { HISTOGRAM_BUCKETS, MAX_HISTOGRAMS, MAX_VARIABLES } from '../../program/machine';
import { Assembly, R0, R1, R2, R3, Reg, at } from '../asm/assembly';
import { Meanings } from '../machine';
import { signExtend } from './arithmetic';

/** Of a value that is not negative, and is lost. It has no branch, since the verifier would follow all 64 paths. */
export function bitLength(asm: Assembly, length: Reg, value: Reg): void {
  asm.move(length, 0);
  for (let half = 32; half > 0; half >>= 1) {
    // Half, if any bit is set from there up; else 0.
    asm.set(R2, value, '>>=', half, '*=', -1, 's>>=', 63, '&=', half);
    asm.compute(value, '>>=', R2);
    asm.compute(length, '+=', R2);
  }
  asm.compute(length, '+=', value);
}

export const HISTOGRAM: Meanings = {
  Hist: (m) => {
    const { asm } = m;
    const [value, bucket, histogram] = [R0, R1, R3];
    m.operand(histogram);
    m.pop(value);
    signExtend(m, value);
    asm.move(bucket, 0);
    asm.when(value, 's>=', 0, () => {
      bitLength(asm, bucket, value);
      asm.compute(bucket, '+=', 1);
      asm.atMost(bucket, HISTOGRAM_BUCKETS - 1);
    });
    asm.atMost(histogram, MAX_HISTOGRAMS - 1);
    asm.compute(histogram, '*=', HISTOGRAM_BUCKETS, '+=', bucket, '<<=', 3);
    asm.mapValue(R2, m.target.maps.locals, MAX_VARIABLES * 8);
    asm.compute(R2, '+=', histogram);
    asm.move(R0, 1);
    asm.atomic('add', at(R2), R0);
  },
};
