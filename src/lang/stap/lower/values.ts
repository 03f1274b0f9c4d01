// Lowers expressions to the tree IR.
import { errorAt } from '../../../model/program/diagnostic';
import { Build, Storage, Value } from '../../tree/ir';
import { Expression } from '../syntax/tree';
import { callValue } from './built-ins';
import { embeddedCode } from './embedded';
import { doubleConstant } from './floats';
import { lackOf, lackingValue } from './lacking';
import { regexMatch } from './regex-match';
import { Lowering } from './scope';
import { changeTarget, isTargetAccess, pointsToOf, targetValue } from './target';
import {
  arrayNamed,
  elementOf,
  forSlice,
  hasWildcard,
  histogramOf,
  isHistogram,
  keysOf,
  variableNamed,
  variableValue,
} from './variables';

type Of<Kind extends Expression['kind']> = Expression & { kind: Kind };

type Assignment = Omit<Value & { kind: 'assign' }, 'kind' | 'storage'>;

function storageOf(lowering: Lowering, target: Expression): Storage {
  if (target.kind === 'name') return variableNamed(lowering, target);
  if (target.kind === 'index') return elementOf(lowering, target);
  throw errorAt(target.at, 'only a variable or an element of an array can be changed');
}

function assigning(lowering: Lowering, target: Expression, assignment: Assignment): Value {
  const to = (storage: Storage): Value => ({ kind: 'assign', ...assignment, storage });
  if (isTargetAccess(target, lowering)) return changeTarget(lowering, target, assignment.operator !== '', to);
  const storage = storageOf(lowering, target);
  if (storage.kind !== 'local') return to(storage);

  const { frame } = lowering;
  const { local } = storage;
  const { operator, value } = assignment;
  const oldLack = operator === '' ? undefined : local.lack;
  const lack = frame.prologue && (oldLack ?? lackOf(frame, value));
  frame.flow.learn(local, { pointsTo: pointsToOf(value) ?? local.pointsTo, lack });
  if (lack) return value;
  if (value.kind === 'fault') local.failure = value.diagnostics;
  if (!oldLack) return to(storage);
  const build = new Build(target.at);
  return build.sequence(build.set(storage, lackingValue(lowering, local.name, oldLack, target.at)), to(storage));
}

/** The functions of tapset/procfs.stp, by the operator that each stands for. */
const LONG_VALUE_FUNCTIONS: Partial<Record<string, string>> = { '=': '_procfs_set', '.=': '_procfs_append' };

function isLongValue({ frame: { place, routine } }: Lowering, target: Expression): boolean {
  return (
    !routine && target.kind === 'target' && target.name === '$value' && /^procfs.*\.read\.maxsize/.test(place.point)
  );
}

function assignment(lowering: Lowering, { operator, target, value: written, at }: Of<'assign'>): Value {
  const name = isLongValue(lowering, target) ? LONG_VALUE_FUNCTIONS[operator] : undefined;
  if (name) return lowering.value({ kind: 'call', at, name, args: [written] });
  const value = lowering.value(written);
  if (operator === '<<<') return new Build(at).access('Sample', elementOf(lowering, target), value);
  return assigning(lowering, target, { at, operator: operator.slice(0, -1), value });
}

function indexed(lowering: Lowering, expression: Of<'index'>): Value {
  const { base, keys, at } = expression;
  if (isTargetAccess(expression, lowering)) return targetValue(lowering, expression);
  if (!isHistogram(base)) return elementOf(lowering, expression);
  if (keys.length > 1) throw errorAt(keys[1].at, 'a histogram takes one index');
  return new Build(at).access('StatBucket', histogramOf(lowering, base).element, keysOf(lowering, keys)[0]);
}

function membership(lowering: Lowering, { keys, array, at }: Of<'in'>): Value {
  const build = new Build(at);
  const global = arrayNamed(lowering, array);
  if (!hasWildcard(keys)) return build.access('Has', build.element(global, keysOf(lowering, keys)));
  const found = build.local();
  const search = forSlice(lowering, build, global, keys, () =>
    build.block(build.set(found, build.number(1)), build.jump('break')),
  );
  return build.sequence(build.block(build.set(found, build.number(0)), search), found);
}

/** Constant conditions are folded here, so that code which `@defined` rules out is never lowered. */
function binary(lowering: Lowering, expression: Of<'binary'>): Value {
  const { operator, at } = expression;
  const build = new Build(at);
  const left = lowering.value(expression.left);
  if (operator === '=~' || operator === '!~') {
    return build.binary(regexMatch(lowering, left, expression.right), operator === '=~' ? '!=' : '==', build.number(0));
  }
  const isLogical = operator === '&&' || operator === '||';
  if (!isLogical || left.kind !== 'number') return build.binary(left, operator, lowering.value(expression.right));
  if ((left.value !== 0n) === (operator === '||')) return build.number(operator === '||' ? 1 : 0);
  const right = lowering.value(expression.right);
  return right.kind === 'number' ? build.number(right.value ? 1 : 0) : build.binary(right, '||', build.number(0));
}

function unary(lowering: Lowering, { operator, operand: written, at }: Of<'unary'>): Value {
  if (operator === '&') {
    if (isTargetAccess(written, lowering)) return targetValue(lowering, written, true);
    throw errorAt(at, "only the target's variables have an address");
  }
  const operand = lowering.value(written);
  return operator === '!' && operand.kind === 'number'
    ? new Build(at).number(operand.value ? 0 : 1)
    : { kind: 'unary', at, operator, operand };
}

export function lowerValue(lowering: Lowering, expression: Expression): Value {
  const { at } = expression;
  switch (expression.kind) {
    case 'number':
      return expression;
    case 'double':
      return doubleConstant(new Build(at), expression.bits);
    case 'string':
      return { ...expression, value: expression.value.split('\0')[0] };
    case 'name':
      return variableValue(lowering, expression);
    case 'target':
    case 'member':
    case 'shown':
      return targetValue(lowering, expression);
    case 'index':
      return indexed(lowering, expression);
    case 'call':
      return callValue(lowering, expression);
    case 'unary':
      return unary(lowering, expression);
    case 'binary':
      return binary(lowering, expression);
    case 'assign':
      return assignment(lowering, expression);
    case 'in':
      return membership(lowering, expression);
    case 'step': {
      const { operator, target, isPrefix } = expression;
      return assigning(lowering, target, {
        at,
        operator: operator[0],
        value: new Build(at).number(1),
        givesOld: !isPrefix,
      });
    }
    case 'choice': {
      const condition = lowering.value(expression.condition);
      if (condition.kind === 'number')
        return lowering.value(condition.value ? expression.whenTrue : expression.whenFalse);
      return {
        kind: 'choice',
        at,
        condition,
        whenTrue: lowering.value(expression.whenTrue),
        whenFalse: lowering.value(expression.whenFalse),
      };
    }
    case 'embedded':
      return {
        kind: 'raw',
        at: lowering.frame.calledAt ?? at,
        args: [],
        takes: [],
        gives: 'number',
        ...embeddedCode(expression.code, at, lowering.file),
      };
  }
}
