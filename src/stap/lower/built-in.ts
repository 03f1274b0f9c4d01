// What a function or `@` operator of the language itself is.
import { Build, Value } from '../ir';
import { errorAt } from '../problems';
import { Expression } from '../syntax/tree';
import { Lowering } from './scope';

export type Call = Expression & { kind: 'call' };
export type BuiltIn = (lowering: Lowering, call: Call, build: Build) => Value;

export function checkArgumentCount({ name, args, at }: Call, counts: readonly number[]): void {
  if (counts.includes(args.length)) return;
  const noun = String(counts) === '1' ? 'argument' : 'arguments';
  throw errorAt(at, `${name} takes ${counts.join(' or ')} ${noun}, not ${args.length}`);
}

export function taking(counts: readonly number[], builtIn: BuiltIn): BuiltIn {
  return (lowering, call, build) => {
    checkArgumentCount(call, counts);
    return builtIn(lowering, call, build);
  };
}
