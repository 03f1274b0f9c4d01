// What a debug register can watch, in any kind of module.
import { hex } from '../base/words';
import { Watchpoint } from '../plan/plan';
import { Refusal } from '../program/binding';
import { WATCH_LENGTHS } from '../program/operands';

export function invalidRange(cause: string): Refusal {
  return { status: 'WATCHPOINT RANGE INVALID', cause };
}

export function rangeRefusal({ address, length, access }: Omit<Watchpoint, 'kind'>): Refusal | undefined {
  if (length < 1) return invalidRange('the range is empty; write it as first:last, both included');
  if (access === 'x' && length !== 1) return invalidRange('an "x" watchpoint takes the first byte of one instruction');
  if (!WATCH_LENGTHS.includes(length)) {
    return invalidRange(
      `a debug register watches 1, 2, 4 or 8 bytes, not ${length}; write a range of one of these as first:last`,
    );
  }
  if (address % BigInt(length) !== 0n)
    return invalidRange(`${length} bytes must start at a multiple of ${length}, unlike ${hex(address)}`);
  return undefined;
}
