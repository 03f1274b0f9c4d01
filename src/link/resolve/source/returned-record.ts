// Where a function leaves a structure that it returns, by the System V ABIs and the Itanium C++ ABI.
import { WordBits } from '../../../support/base/words';
import { Piece, Storage } from '../../../binary/ctypes/storage';
import { CType, bare, sizeOf, typeName } from '../../../binary/ctypes/types';
import { fetchExpression } from '../../../binary/ctypes/walk';
import { Attribute, Language } from '../../../binary/dwarf/constants';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { register, compile } from '../../../binary/dwarf/term';
import { typeOf } from '../../../binary/dwarf/types';
import { ValueCode } from '../../../model/program/binding';
import { VariableExpression } from '../../../model/program/program';
import { callArgument } from '../fetch';
import { BindError } from '../problem';
import { isUnconventional } from './functions';
import { sourcePlaceAt } from './places';

const LARGEST_IN_REGISTERS = 16;
const MAX_DEPTH = 32;

/** What holds a number of the structure. `unknown` is for x87 and vector types, and for types that are not described. */
interface Leaf {
  readonly byte: number;
  readonly home: 'general' | 'sse' | 'memory' | 'unknown';
}

function leavesOf(type: CType, byte: number, depth = 0): Leaf[] {
  const [plain, size] = [bare(type), sizeOf(type, 64)];
  if (depth > MAX_DEPTH || size > LARGEST_IN_REGISTERS) return [{ byte, home: 'unknown' }];
  if (plain.kind === 'record') {
    if (plain.isPinned?.()) return [{ byte, home: 'memory' }];
    const leaves = plain.members()?.flatMap((member): Leaf[] => {
      const at = byte + Math.floor(member.bitOffset / 8);
      return member.bitSize === undefined ? leavesOf(member.type(), at, depth + 1) : [{ byte: at, home: 'general' }];
    });
    return leaves ?? [{ byte, home: 'unknown' }];
  }
  if (plain.kind === 'array') {
    if (plain.isVector) return [{ byte, home: 'unknown' }];
    const stride = sizeOf(plain.element(), 64);
    const starts = Array.from({ length: stride && size / stride }, (_, index) => byte + index * stride);
    return starts.flatMap((start) => leavesOf(plain.element(), start, depth + 1));
  }
  if (size === 0 || size > 8) return [{ byte, home: 'unknown' }];
  if (byte % size !== 0) return [{ byte, home: plain.kind === 'float' ? 'unknown' : 'memory' }];
  return [{ byte, home: plain.kind === 'float' ? 'sse' : 'general' }];
}

/** Each eight bytes are in the next general register, or in the next SSE register if they hold only floats. */
function inRegisters(leaves: readonly Leaf[]): Storage {
  const free = { general: ['rax', 'rdx'], sse: ['xmm0', 'xmm1'] };
  const pieces = [0, 1].map((word): Piece => {
    const homes = leaves.filter(({ byte }) => Math.floor(byte / 8) === word).map(({ home }) => home);
    const name = homes.length > 0 ? free[homes.includes('general') ? 'general' : 'sse'].shift() : undefined;
    if (name === undefined) return { bitSize: 64 };
    return { bitSize: 64, storage: { kind: 'value', value: compile(register(name), 64, () => []) } };
  });
  return { kind: 'pieces', pieces };
}

/** Undefined if that cannot be told. Rust has no stable ABI, but returns a slice as C does a pair of words. */
function homeOf(type: CType, isRust: boolean, wordBits: WordBits): Storage | 'memory' | undefined {
  const [record, size] = [bare(type), sizeOf(type, wordBits)];
  const isSequence = record.kind === 'record' && record.sequence?.() !== undefined;
  if (isRust && wordBits === 32) return undefined;
  if (wordBits === 32 || size > LARGEST_IN_REGISTERS) return isRust && !isSequence ? undefined : 'memory';
  if (isRust) return isSequence ? inRegisters(leavesOf(type, 0)) : undefined;
  const leaves = leavesOf(type, 0);
  if (leaves.some(({ home }) => home === 'memory')) return 'memory';
  return leaves.some(({ home }) => home === 'unknown') ? undefined : inRegisters(leaves);
}

/** `$retval` of the function with this entry. Undefined unless it returns a structure. */
export function returnedRecord(info: DebugInfo, entry: bigint, expression: VariableExpression): ValueCode | undefined {
  const { wordBits } = info;
  const place = sourcePlaceAt(info, entry);
  const func = place?.instance.outermost;
  const type = func && typeOf(func.die, wordBits);
  if (!func || !type || bare(type).kind !== 'record') return undefined;
  const isRust = info.unitOf(func.die).die.number(Attribute.language) === Language.rust;
  // Optimised 32-bit code passes a static function's first arguments in registers.
  const isPrivate = wordBits === 32 && !func.die.flag(Attribute.external);
  const home =
    isPrivate || isUnconventional(info, { address: entry, instance: func })
      ? undefined
      : homeOf(type, isRust, wordBits);
  if (home === undefined) {
    throw new BindError(
      `${func.name} returns ${typeName(type)} in a way that dprobes cannot tell`,
      'read its registers',
    );
  }
  if (home !== 'memory') return { fetch: fetchExpression({ type, storage: home }, expression, wordBits) };
  // The caller passes the result's address first. An optimised local function need not give it back in rax.
  const fetch = fetchExpression({ type, storage: { kind: 'memory', address: [] } }, expression, wordBits);
  return { atEntry: callArgument(1, wordBits), fetch };
}
