// Writes a stack as text. In the buffer every word has a space before it, even the first.
import { StackMark } from '../../../../output/backtrace/stack-text';
import { Assembly, Helper, Label, R0, R1, R2, R3, R4, R5, Reg, at } from '../asm/assembly';
import { Target } from '../machine';
import { Region, SCRATCH, pointInto } from '../scratch';
import { Walk } from './work';

const PREFIX = ' 0x';
const EACH_BYTE = 0x0101010101010101n;
/** Nearly every address of a 64-bit process has this many hexadecimal digits. */
const USUAL_DIGITS = 12;

function bufferOf({ scratch }: Target): Region {
  if (!scratch.stackText) throw new Error('this plan has no stack as a value');
  return scratch.stackText;
}

export function codeOf(mark: keyof typeof StackMark): number {
  return StackMark[mark].charCodeAt(0);
}

/** Turns 32 bits into their eight hexadecimal digits, in memory order. Clobbers R0 and R5. */
function toHexDigits(asm: Assembly, value: Reg): void {
  for (const [shift, mask] of [
    [16, 0x0000ffff0000ffffn],
    [8, 0x00ff00ff00ff00ffn],
    [4, 0x0fn * EACH_BYTE],
  ] as const) {
    asm.set(R0, value, '<<=', shift);
    asm.move(R5, mask);
    asm.compute(value, '|=', R0, '&=', R5);
  }
  asm.move(R0, 6n * EACH_BYTE);
  asm.move(R5, EACH_BYTE);
  asm.compute(R0, '+=', value, '>>=', 4, '&=', R5, '*=', 'a'.charCodeAt(0) - '9'.charCodeAt(0) - 1);
  asm.move(R5, BigInt('0'.charCodeAt(0)) * EACH_BYTE);
  asm.compute(value, '+=', R0, '+=', R5);
  asm.swapBytes(value);
}

/** Appends `Walk.ip`, or jumps to `full` if it does not fit. */
export function appendAddress(asm: Assembly, target: Target, full: Label): void {
  const [position, address, digits, half] = [R1, R2, R3, R4];
  asm.load(address, Walk.ip);
  asm.move(digits, USUAL_DIGITS);
  asm.set(R0, address, '>>=', 4 * (USUAL_DIGITS - 1), '-=', 1);
  asm.when(R0, '>=', 0xf, () => {
    asm.move(digits, 1);
    for (let shift = 4; shift < 64; shift += 4) {
      asm.set(R0, address, '>>=', shift, '*=', -1, '>>=', 63);
      asm.compute(digits, '+=', R0);
    }
  });
  asm.load(position, Walk.length);
  asm.set(R0, position, '+=', digits, '+=', PREFIX.length);
  asm.load(R5, Walk.room);
  asm.jumpIf(R0, '>', R5, full);
  asm.store(Walk.lastWordAt, position);
  asm.store(Walk.length, R0);

  pointInto(asm, position, bufferOf(target));
  asm.store(at(position, 0, 4), Buffer.from(PREFIX).readUIntLE(0, PREFIX.length));
  asm.compute(digits, '*=', -4, '&=', 63);
  asm.compute(address, '<<=', digits);
  asm.set(half, address, '>>=', 32);
  asm.compute(address, '<<=', 32, '>>=', 32);
  [half, address].forEach((each, index) => {
    toHexDigits(asm, each);
    asm.store(at(position, PREFIX.length + index * 8), each);
  });
}

/** Appends `Walk.mark`, over the last address if there is no room. Copies the text out, and leaves its length in R0. */
export function finishText(asm: Assembly, target: Target, destination: Reg, length: Reg): void {
  const buffer = bufferOf(target);
  const [mark, room] = [R2, R3];
  asm.load(length, Walk.length);
  asm.load(mark, Walk.mark);
  asm.when(mark, '!=', 0, () => {
    asm.set(room, Walk.room, '-=', 2);
    asm.when(length, 's>', room, () => {
      asm.load(length, Walk.lastWordAt);
      asm.move(mark, codeOf('Full'));
    });
    asm.when(length, 's>', room, () => asm.return(0));
    asm.move(R1, length);
    pointInto(asm, R1, buffer);
    asm.store(at(R1, 0, 1), PREFIX.charCodeAt(0));
    asm.store(at(R1, 1, 1), mark);
    asm.compute(length, '+=', 2);
  });
  asm.when(length, '==', 0, () => asm.return(0));
  asm.compute(length, '-=', 1);
  asm.atMost(length, buffer.limit);
  asm.set(R3, SCRATCH, '+=', buffer.offset + 1);
  asm.call(Helper.readKernel, destination, length, R3);
  asm.move(R0, length);
}
