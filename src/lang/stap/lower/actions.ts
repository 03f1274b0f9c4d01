// Lowers statements to the tree IR.
import { Order } from '../../../model/program/data';
import { errorAt } from '../../../model/program/diagnostic';
import { Action, Build, Value, commonPointee } from '../../tree/ir';
import { Statement } from '../syntax/tree';
import { underCondition } from './lacking';
import { Lowering, costOf } from './scope';
import { pointsToOf } from './target';
import {
  arrayNamed,
  elementOf,
  forSlice,
  hasWildcard,
  histogramOf,
  isHistogram,
  sliceOf,
  variableToSet,
} from './variables';

type Of<Kind extends Statement['kind']> = Statement & { kind: Kind };

/** Ends the loop after `limit` runs of the action. */
function limited(build: Build, limit: Value | undefined, action: Action): { prepare: Action; action: Action } {
  if (limit === undefined) return { prepare: build.block(), action };
  const left = build.local();
  const isSpent = build.binary(build.assign(left, build.number(1), '-'), '<', build.number(0));
  return { prepare: build.set(left, limit), action: build.block(build.when(isSpent, build.jump('break')), action) };
}

function eachBucket(lowering: Lowering, loop: Of<'foreach'>, histogram: ReturnType<typeof histogramOf>): Action {
  const { at, keys, value, order, slice, limit, body } = loop;
  if (keys.length !== 1 || order || slice)
    throw errorAt(at, 'a foreach over a histogram takes one index, and cannot be sorted');
  const build = new Build(at);
  const bucket = build.local();
  const count = build.access('StatBucket', histogram.element, bucket);
  const round = build.block(
    build.set(variableToSet(lowering, keys[0]), bucket),
    ...(value ? [build.set(variableToSet(lowering, value), count)] : []),
    lowering.action(body),
  );
  const { prepare, action } = limited(build, limit && lowering.value(limit), round);
  const condition = build.binary(bucket, '<', build.number(histogram.buckets));
  const step = build.set(bucket, build.number(1), '+');
  const rounds = build.loop(condition, step, action, costOf(lowering.file, body));
  return build.block(prepare, build.set(bucket, build.number(0)), rounds);
}

function foreach(lowering: Lowering, loop: Of<'foreach'>): Action {
  const { at, keys, over, value, slice, body } = loop;
  if (isHistogram(over)) return eachBucket(lowering, loop, histogramOf(lowering, over));
  if (slice && slice.length !== keys.length)
    throw errorAt(slice[0].at, `this needs ${keys.length} keys, as the loop has`);
  const build = new Build(at);
  const global = arrayNamed(lowering, over);
  const anyKeys = keys.map(() => ({ kind: 'any', at }) as const);
  const { prepare, keyLocals, element, only } = sliceOf(lowering, build, global, slice ?? anyKeys);
  const limit = loop.limit && lowering.value(loop.limit);
  const round = build.block(
    ...keys.map((key, index) => new Build(key.at).set(variableToSet(lowering, key), build.local(keyLocals[index]))),
    ...(value ? [build.set(variableToSet(lowering, value), element)] : []),
    lowering.action(body),
  );
  // The limit of the `Each` instruction would also count the elements that a slice leaves out.
  const counted = limited(build, slice && limit, round);
  const by = typeof loop.order?.by === 'number' ? loop.order.by + 1 : loop.order?.by.replace('@', '');
  const order = loop.order && { by: by as Order['by'], descending: loop.order.descending };
  const cost = costOf(lowering.file, body);
  return build.block(prepare, counted.prepare, {
    kind: 'each',
    at,
    global,
    keyLocals,
    order,
    limit: slice ? undefined : limit,
    body: only(counted.action),
    cost,
  });
}

function deletion(lowering: Lowering, { target, at }: Of<'delete'>): Action {
  const build = new Build(at);
  if (target.kind === 'index') {
    if (!hasWildcard(target.keys)) return build.delete(elementOf(lowering, target));
    return forSlice(lowering, build, arrayNamed(lowering, target.base), target.keys, (element) =>
      build.delete(element),
    );
  }
  if (target.kind !== 'name') throw errorAt(target.at, 'only a variable, an array or its elements can be deleted');
  const variable = variableToSet(lowering, target);
  if (variable.kind === 'global') return { kind: 'clear', at, global: variable.global };
  // A local that is never set holds the empty value of whichever type it has.
  return build.set(variable, build.local());
}

function returning(lowering: Lowering, { value: written, at }: Of<'return'>): Action {
  const { routine } = lowering.frame;
  if (routine === undefined) throw errorAt(at, '"return" belongs in a function', 'leave a handler with "next"');
  if (written === undefined) return { kind: 'return', at };
  routine.hasResult = true;
  const value = lowering.value(written);
  routine.pointsTo = commonPointee(routine.pointsTo, pointsToOf(value));
  return { kind: 'return', at, value };
}

function tryCatch(lowering: Lowering, { at, body, message, handler }: Of<'try'>): Action {
  const build = new Build(at);
  const caught = build.local();
  const keep = (): Action[] => (message ? [build.set(variableToSet(lowering, message), caught)] : []);
  const [tried, catching] = lowering.frame.flow.branches(
    () => lowering.action(body),
    () => build.block(...keep(), lowering.action(handler)),
  );
  return { kind: 'try', at, body: tried, message: message && caught.local, handler: catching };
}

export function lowerAction(lowering: Lowering, statement: Statement): Action {
  const { at } = statement;
  const build = new Build(at);
  const optional = (inner: Statement | undefined): Action => (inner ? lowering.action(inner) : build.block());
  switch (statement.kind) {
    case 'block':
      return { kind: 'block', at, body: statement.body.map((inner) => lowering.action(inner)) };
    case 'expression':
      return build.evaluate(lowering.value(statement.expression));
    case 'if': {
      const condition = lowering.value(statement.condition);
      if (condition.kind === 'number') return optional(condition.value ? statement.whenTrue : statement.whenFalse);
      const branches = [statement.whenTrue, statement.whenFalse].map((branch) => () => optional(branch));
      const { frame } = lowering;
      const [whenTrue, whenFalse] = underCondition(frame, condition, () => frame.flow.branches(...branches));
      return build.when(condition, whenTrue, whenFalse);
    }
    case 'for': {
      const [start, step] = [statement.start, statement.step].map((part) =>
        part ? build.evaluate(lowering.value(part)) : build.block(),
      );
      const condition = statement.condition ? lowering.value(statement.condition) : build.number(1);
      const body = lowering.action(statement.body);
      return build.block(start, build.loop(condition, step, body, costOf(lowering.file, statement.body)));
    }
    case 'foreach':
      return foreach(lowering, statement);
    case 'try':
      return tryCatch(lowering, statement);
    case 'delete':
      return deletion(lowering, statement);
    case 'return':
      return returning(lowering, statement);
    default:
      return statement;
  }
}
