// Makes the probed function return at once. A handler only notes the value, and the return comes when all the handlers
// of the place have run, so that none of them misses the hit.
import { operation } from '../../binary/ctypes/storage';
import { Operation } from '../../model/program/program';
import { Build, Tree, Value } from './ir';

/** Offsets from an `sbp` of 0. These slots lie beyond the bottom of the stack, and read 0 when a hit starts. */
export const IS_FORCED = 0;
export const FORCED_VALUE = 1;

const NOTE: readonly Operation[] = [
  ...[operation('SaveSbp'), operation('Xchg'), operation('Push', 0), operation('RestoreSbp')],
  ...[operation('PopSbpN', FORCED_VALUE), operation('Push', 1), operation('PopSbpN', IS_FORCED)],
  operation('RestoreSbp'),
];

export function forceReturn({ at }: Build, value: Value): Value {
  return { kind: 'raw', at, code: NOTE, args: [value], takes: ['number'], gives: undefined, isPure: false };
}

export const forcesReturn = (tree: Tree): boolean => tree.kind === 'raw' && tree.code === NOTE;
