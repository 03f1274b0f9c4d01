// The operands of the `fp` instructions, from source text and back to it.
import { FLOAT_OPERATIONS, FLOAT_RESULT, doubleText, parseDouble } from '../../model/program/floats';
import { numberIn } from './expression';
import { Mistake, alternatives, shown, spellingHint } from './mistake';
import { Span } from './span';

type FloatOperand = 'floatOperation' | 'double' | 'floatSource';

function operationIn(span: Span): bigint {
  const index = FLOAT_OPERATIONS.findIndex((name) => name === span.text.toLowerCase());
  if (index >= 0) return BigInt(index);
  const names = ['push', 'double', 'float', ...FLOAT_OPERATIONS];
  const hint = spellingHint(span.text, names) ?? `it takes ${alternatives(names)}`;
  throw new Mistake(span, `"fp" does not take ${shown(span.text)}`, hint);
}

function doubleIn(span: Span): bigint {
  const bits = parseDouble(span.text);
  if (bits !== undefined) return bits;
  const hint = span.text.startsWith('$') ? `write push ${span.text}` : 'write it as in 100, -1.5, 2e-3, inf or nan';
  throw new Mistake(span, `${shown(span.text)} is not a decimal number`, hint);
}

function sourceIn(span: Span): bigint {
  if (span.text.toLowerCase() === 'retval') return BigInt(FLOAT_RESULT);
  const keyword = /^arg\b ?,?/i.exec(span.text)?.[0];
  if (keyword) return numberIn(span.slice(keyword.length), [1n, 255n], 'the number of an argument');
  throw new Mistake(span, `${shown(span.text)} is neither an argument nor the result`, 'write "arg N" or "retval"');
}

export function floatOperand(kind: FloatOperand, span: Span): bigint {
  return { floatOperation: operationIn, double: doubleIn, floatSource: sourceIn }[kind](span);
}

export function floatOperandText(kind: FloatOperand, operand: bigint): string {
  if (kind === 'floatOperation') return FLOAT_OPERATIONS[Number(operand)];
  if (kind === 'double') return doubleText(operand);
  return Number(operand) === FLOAT_RESULT ? 'retval' : `arg ${operand}`;
}
