// The operands that are texts or declared variables, from source text and back to it.
import { dataOperandFault } from '../../model/program/check-data';
import {
  ByteString,
  EXTRACTORS,
  MAX_KEYS,
  Order,
  ProgramData,
  declarationIn,
  keyIn,
  keyOperand,
  orderIn,
  orderOperand,
} from '../../model/program/data';
import { InstructionName } from '../../model/program/instructions';
import { DataOperand } from '../../model/program/operands';
import { splitAt, wordIn } from './declarations';
import { numberIn } from './expression';
import { spellingHint, Mistake, shown } from './mistake';
import { bytesIn, quotedBytes, expectEnd } from './quoted';
import { Span } from './span';

export interface DataScope {
  /** `data.texts` grows with each call of `text`. */
  readonly data: ProgramData;
  text(bytes: ByteString): number;
  readonly declared: ReadonlyMap<string, number>;
}

function keyNumberIn(span: Span): number {
  return Number(numberIn(span, [1n, BigInt(MAX_KEYS)], 'the number of a key'));
}

/** `value down`, `key 2`, `sum up` */
function orderOf(span: Span): Order {
  const [criterion] = splitAt(span, /\s(?:up|down)$/i);
  const descending = /\sdown$/i.test(span.text);
  if (/^key\b/i.test(criterion.text)) return { by: keyNumberIn(criterion.slice('key'.length)), descending };
  const by = wordIn(criterion, 'something to sort by', ['value', 'key 1', ...EXTRACTORS]);
  return { by: by === 'key 1' ? 1 : by, descending };
}

function operandOf(kind: DataOperand, span: Span, scope: DataScope): bigint {
  if (kind === 'text' || kind === 'format') return BigInt(scope.text(bytesIn(span)));
  const [name, detail] = splitAt(span, ',');
  const index = scope.declared.get(name.text);
  if (index === undefined) {
    const hint = spellingHint(name.text, scope.declared.keys()) ?? 'add it to the file header, with "declare = …"';
    throw new Mistake(name, `${shown(name.text)} is not declared`, hint);
  }
  if (kind === 'order') return orderOperand(index, detail && orderOf(detail));
  if (kind === 'key') return keyOperand(index, detail ? keyNumberIn(detail) : 1);
  expectEnd(span.slice(name.text.length));
  return BigInt(index);
}

export function dataOperand(op: InstructionName, kind: DataOperand, span: Span, scope: DataScope): bigint {
  const operand = operandOf(kind, span, scope);
  const fault = dataOperandFault({ op, operand }, scope.data);
  if (fault) throw new Mistake(span, fault);
  return operand;
}

export function dataOperandText(kind: DataOperand, operand: bigint, { texts, declarations }: ProgramData): string {
  if (kind === 'text' || kind === 'format') return quotedBytes(texts[Number(operand)]);
  const { name } = declarations[declarationIn(operand)];
  if (kind === 'key') return `${name}, ${keyIn(operand)}`;
  const order = kind === 'order' ? orderIn(operand) : undefined;
  if (!order) return name;
  return `${name}, ${typeof order.by === 'number' ? `key ${order.by}` : order.by} ${order.descending ? 'down' : 'up'}`;
}
