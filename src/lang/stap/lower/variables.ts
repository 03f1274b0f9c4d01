// Script variables, and loops over arrays.
import { Histogram, bucketCount } from '../../../model/program/data';
import { errorAt } from '../../../model/program/diagnostic';
import { Action, Build, Element, GlobalVariable, Local, Storage, Value } from '../../tree/ir';
import { Expression, Key, Variable } from '../syntax/tree';
import { warnOfThreadKey } from './goroutines';
import { lackingValue } from './lacking';
import { Lowering } from './scope';

export function variableNamed({ frame, file }: Lowering, { name, at }: Variable): Storage {
  const build = new Build(at);
  const global = frame.parameters?.has(name) ? undefined : frame.compilation.names.global(name, file);
  if (global) return build.element(global);
  const local = frame.locals.get(name) ?? { name, cell: frame.cellOf(name) };
  frame.locals.set(name, local);
  return build.local(local);
}

export function variableValue(lowering: Lowering, variable: Variable): Value {
  const storage = variableNamed(lowering, variable);
  const lack = storage.kind === 'local' && storage.local.lack;
  return lack ? lackingValue(lowering, variable.name, lack, variable.at) : storage;
}

/** A variable that a statement such as `foreach` sets. */
export function variableToSet(lowering: Lowering, variable: Variable): Storage {
  const storage = variableNamed(lowering, variable);
  if (storage.kind === 'local') lowering.frame.flow.learn(storage.local, { lack: undefined });
  return storage;
}

export function arrayNamed(lowering: Lowering, expression: Expression): GlobalVariable {
  if (expression.kind !== 'name') throw errorAt(expression.at, "expected an array's name");
  const variable = variableNamed(lowering, expression);
  if (variable.kind === 'global') return variable.global;
  throw errorAt(
    expression.at,
    `there is no array "${expression.name}"`,
    `arrays are global: add "global ${expression.name}"`,
  );
}

export function keysOf(lowering: Lowering, keys: readonly Key[]): Value[] {
  return keys.map((key) => {
    if (key.kind === 'any') throw errorAt(key.at, '"*" stands for a key only in foreach, delete and "in"');
    warnOfThreadKey(lowering, key);
    return lowering.value(key);
  });
}

/** A global, or an element of one. */
export function elementOf(lowering: Lowering, expression: Expression): Element {
  const build = new Build(expression.at);
  if (expression.kind === 'index')
    return build.element(arrayNamed(lowering, expression.base), keysOf(lowering, expression.keys));
  const variable = expression.kind === 'name' ? variableNamed(lowering, expression) : undefined;
  if (variable?.kind === 'global') return variable;
  throw errorAt(
    expression.at,
    'expected a global, or an element of an array',
    'statistics are global: declare it with "global"',
  );
}

export function isHistogram(expression: Expression): expression is Expression & { kind: 'call' } {
  return expression.kind === 'call' && ['@hist_log', '@hist_linear'].includes(expression.name);
}

/** The statistic of `@hist_log(…)` or `@hist_linear(…)`, which keeps that histogram from now on. */
export function histogramOf(
  lowering: Lowering,
  { name, args, at }: Expression & { kind: 'call' },
): { element: Element; buckets: number } {
  const bounds = args.slice(1).flatMap((arg) => (arg.kind === 'number' ? arg.value : []));
  const [low, high, step] = bounds;
  const isLog = name === '@hist_log';
  if (isLog ? args.length !== 1 : args.length !== 4 || bounds.length !== 3 || step <= 0n) {
    throw errorAt(
      at,
      isLog
        ? '@hist_log takes one statistic'
        : '@hist_linear takes a statistic and three numbers: low, high and a step above 0',
    );
  }
  const histogram: Histogram = isLog ? { kind: 'log' } : { kind: 'linear', low, high, step };
  const element = elementOf(lowering, args[0]);
  const kept = (element.global.histogram ??= histogram);
  if (String(Object.values(kept)) !== String(Object.values(histogram))) {
    throw errorAt(
      at,
      `"${element.global.definition.name}" already has another histogram`,
      'a statistic keeps one; add a second statistic',
    );
  }
  return { element, buckets: bucketCount(histogram) };
}

interface Slice {
  /** Evaluates the keys that are given. */
  readonly prepare: Action;
  readonly keyLocals: readonly Local[];
  readonly element: Element;
  /** Wraps the action so that it runs only for elements with the given keys. */
  only(action: Action): Action;
}

export function sliceOf(lowering: Lowering, build: Build, global: GlobalVariable, keys: readonly Key[]): Slice {
  const found = keys.map(() => build.local());
  const given = keys.flatMap((key, index) =>
    key.kind === 'any' ? [] : [{ key, held: build.local(), found: found[index] }],
  );
  return {
    prepare: build.block(...given.map(({ key, held }) => build.set(held, lowering.value(key)))),
    keyLocals: found.map(({ local }) => local),
    element: build.element(global, found),
    only: (action) =>
      // The comparison may convert the key, and so has a node of its own for it.
      given.reduce((inner, each) => build.when(build.binary({ ...each.found }, '==', each.held), inner), action),
  };
}

export function hasWildcard(keys: readonly Key[]): boolean {
  return keys.some(({ kind }) => kind === 'any');
}

/** Runs `act` for each element that the keys match. */
export function forSlice(
  lowering: Lowering,
  build: Build,
  global: GlobalVariable,
  keys: readonly Key[],
  act: (element: Element) => Action,
): Action {
  const { prepare, keyLocals, element, only } = sliceOf(lowering, build, global, keys);
  return build.block(prepare, { kind: 'each', at: build.at, global, keyLocals, body: only(act(element)), cost: 0 });
}
