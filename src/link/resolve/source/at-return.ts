// A parameter in a return probe. It is kept from the entry as far as its first pointer; the rest is read at the return.
import { WordBits } from '../../../support/base/words';
import { ExpressionError, Part } from '../../../binary/ctypes/part';
import { extentOf, sequenceOf } from '../../../binary/ctypes/sequence';
import { copied } from '../../../binary/ctypes/show';
import { bare, sizeOf } from '../../../binary/ctypes/types';
import { elementOfSequence, fetchPart, step, valueOf, walk } from '../../../binary/ctypes/walk';
import { Fetch, ValueCode } from '../../../model/program/binding';
import { VariableExpression, expressionText, isTextView } from '../../../model/program/program';

/** For the code of a text: its inputs are taken at the entry, and its display runs at the return. */
export function splitAtDisplay(code: Fetch): ValueCode {
  return code.at(-1)?.display?.inputs ? { atEntry: code.slice(0, -1), fetch: code.slice(-1) } : { fetch: code };
}

/** Throws an ExpressionError. */
export function keptParameter(parameter: Part, expression: VariableExpression, wordBits: WordBits): ValueCode {
  const { path, view, takesAddress } = expression;
  const rest = (from: Part, index: number): Fetch => fetchPart(walk(from, path.slice(index), wordBits), expression, wordBits);
  let part = parameter;
  for (const [index, accessor] of [...path, undefined].entries()) {
    if (bare(part.type).kind === 'pointer' && (accessor || view)) {
      const kept: Part = { ...part, bitOffset: 0, storage: { kind: 'value', value: [] } };
      return { atEntry: valueOf(part, wordBits), fetch: rest(kept, index) };
    }
    const sequence = sequenceOf(part.type);
    if (sequence && accessor?.kind === 'index') {
      const element = elementOfSequence(part, sequence, accessor.index, [], wordBits);
      return { atEntry: extentOf(part, sequence, wordBits), fetch: rest(element, index + 1) };
    }
    if (accessor) part = step(part, accessor, wordBits);
  }
  if (isTextView(view)) return splitAtDisplay(fetchPart(copied(part, wordBits), expression, wordBits));
  const atEntry = fetchPart(part, expression, wordBits);
  if (!takesAddress && !view && bare(part.type).kind !== 'array' && sizeOf(part.type, wordBits) * 8 > wordBits) {
    const message = `${expressionText(expression)} takes two words, and a return probe keeps one for each value`;
    throw new ExpressionError(message, 'read its halves with "push arg"');
  }
  return { atEntry, fetch: [] };
}
