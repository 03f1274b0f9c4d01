// A parameter in a return probe. It is kept from the entry as far as its first pointer; the rest is read at the return.
import { WordBits } from '../../../support/base/words';
import { Part } from '../../../binary/ctypes/part';
import { extentOf, indexedSequence } from '../../../binary/ctypes/sequence';
import { copied } from '../../../binary/ctypes/show';
import { bare } from '../../../binary/ctypes/types';
import { elementOfSequence, fetchPart, referent, step, valueOf, walk } from '../../../binary/ctypes/walk';
import { Fetch, ValueCode } from '../../../model/program/binding';
import { VariableExpression, isTextView } from '../../../model/program/program';
import { wordsLeftBy } from '../../../model/program/stack-effect';
import { op } from '../fetch';

/** For the code of a text: its inputs are taken at the entry, and its display runs at the return. */
export function splitAtDisplay(code: Fetch): ValueCode {
  return code.at(-1)?.display?.inputs ? { atEntry: code.slice(0, -1), fetch: code.slice(-1) } : { fetch: code };
}

/** Adapts the code of one kept word that may point into a stack which moves before the return. */
type Follow = (code: ValueCode) => ValueCode;

function followingAll(code: ValueCode, follow: Follow, wordBits: WordBits): ValueCode {
  const { atEntry = [], fetch } = follow({ atEntry: [], fetch: [] });
  if (!code.atEntry || fetch.length === 0) return code;
  const slots = Array.from({ length: wordsLeftBy(code.atEntry, wordBits) }, (_, slot) => slot);
  const onEach = (change: Fetch): Fetch =>
    slots.flatMap((slot) => [op('PushTspN', slot), ...change, op('PopTspN', slot + 1)]);
  return { atEntry: [...code.atEntry, ...onEach(atEntry)], fetch: [...onEach(fetch), ...code.fetch] };
}

/** Throws an ExpressionError. */
export function keptParameter(
  parameter: Part,
  expression: VariableExpression,
  wordBits: WordBits,
  follow: Follow,
): ValueCode {
  const { path, view, takesAddress } = expression;
  const rest = (from: Part, index: number): Fetch =>
    fetchPart(walk(from, path.slice(index), wordBits), expression, wordBits);
  let part = parameter;
  for (const [index, accessor] of [...path, undefined].entries()) {
    if (bare(part.type).kind === 'pointer' && (accessor || view)) {
      const kept: Part = { ...part, bitOffset: 0, storage: { kind: 'value', value: [] } };
      return follow({ atEntry: valueOf(part, wordBits), fetch: rest(kept, index) });
    }
    const sequence = indexedSequence(part.type);
    if (sequence && accessor?.kind === 'index') {
      const element = elementOfSequence(part, sequence, accessor.index, [], wordBits);
      return followingAll(
        { atEntry: extentOf(referent(part, wordBits), sequence, wordBits), fetch: rest(element, index + 1) },
        follow,
        wordBits,
      );
    }
    if (accessor) part = step(part, accessor, wordBits);
  }
  if (isTextView(view))
    return followingAll(splitAtDisplay(fetchPart(copied(part, wordBits), expression, wordBits)), follow, wordBits);
  const code = { atEntry: fetchPart(part, expression, wordBits), fetch: [] };
  return bare(part.type).kind === 'pointer' || takesAddress ? follow(code) : code;
}
