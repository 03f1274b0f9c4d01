import { UserError } from '../../support/base/errors';
import { isWithin, Range } from './operands';

/** What the loader's check throws. Its message is a clause. */
export class MalformedError extends UserError {}

export function demand(condition: boolean, fault: string): asserts condition {
  if (!condition) throw new MalformedError(fault);
}

export function demandNoFault(fault: string | undefined, owner: string): void {
  if (fault !== undefined) throw new MalformedError(`${owner}: ${fault}`);
}

export function demandWithin(value: number | bigint, range: Range, what: string): void {
  if ((typeof value === 'bigint' || Number.isInteger(value)) && isWithin(BigInt(value), range)) return;
  throw new MalformedError(`${what} is ${value}, which is out of range`);
}

export function indexesOf(list: readonly unknown[]): Range {
  return [0n, BigInt(list.length - 1)];
}

/** Refuses control characters, since names reach logs, terminals and the kernel's line-based control files. */
export function demandName(name: string, what: string): void {
  demand(name !== '' && !/[^\P{Cc}\t]/u.test(name), `${what} is empty or holds a control character`);
}
