// The target's own variables: `$var->field`, `@cast`, `@var`, `$$parms`.
import { bare } from '../../../binary/ctypes/types';
import { DiagnosticError, errorAt } from '../../../model/program/diagnostic';
import { ELLIPSIS } from '../../../model/program/display';
import { Action, Build, PointsTo, Storage, TargetCode, TypeCell, TypeName, Value, commonPointee } from '../../tree/ir';
import { TargetAccess, TargetRoot, TargetStep, TargetText } from '../places';
import { mistakesOf, needsGuruMode } from '../problems';
import { isOlderThan } from '../syntax/conditions';
import { Expression } from '../syntax/tree';
import { libraryCall } from './functions';
import { Call, Lowering } from './scope';
import { sharedText } from './place-constants';
import { isHistogram } from './variables';

/** Whether it names something of the target, and not an element of one of the script's arrays. */
export function isTargetAccess(expression: Expression, lowering: Lowering): boolean {
  if (expression.kind === 'index') {
    const { base } = expression;
    if (base.kind !== 'name') return !isHistogram(base);
    const local = lowering.frame.locals.get(base.name);
    return (local?.pointsTo ?? local?.failure ?? local?.lack) !== undefined;
  }
  if (expression.kind === 'call') return expression.name === '@cast' || expression.name === '@var';
  return expression.kind === 'target' || expression.kind === 'member';
}

export function pointsToOf(value: Value): PointsTo | undefined {
  if (value.kind === 'choice') return commonPointee(pointsToOf(value.whenTrue), pointsToOf(value.whenFalse));
  if (value.kind === 'sequence') return pointsToOf(value.value);
  if (value.kind === 'local') return value.local.pointsTo;
  if (value.kind === 'assign') return value.operator === '' ? pointsToOf(value.value) : undefined;
  return value.kind === 'call' ? value.routine.pointsTo : value.kind === 'target' ? value.pointsTo : undefined;
}

function textsOf({ name, at }: Call, args: readonly Expression[]): string[] {
  const texts = args.flatMap((arg) => (arg.kind === 'string' ? arg.value : []));
  if (texts.length === args.length && [1, 2].includes(texts.length)) return texts;
  throw errorAt(at, `expected ${name === '@cast' ? '@cast(pointer, "type"[, "module"])' : '@var("name"[, "module"])'}`);
}

/** A structure that a program or a header lacks is taken from the kernel, where its name may mean another. */
function warnOfKernelType({ frame, file }: Lowering, { at }: Call, { type, module }: TypeName): void {
  const { place, compilation } = frame;
  const namesNoKernel = module === undefined ? place.module.type === 'user' : /^<[^:]*$/.test(module);
  if (file.isBundled || !namesNoKernel) return;
  const { pointsTo } = place.value({ root: { kind: 'cast', type, module }, steps: [], wantsAddress: false });
  if (pointsTo?.origin.name !== 'kernel' || bare(pointsTo.type()).kind !== 'record') return;
  compilation.problems.warning(
    at,
    `there is no type "${type}" in ${module ?? place.module.name}, so this is the kernel's`,
    'if that is meant, give @cast the module "kernel"; if not, a file or header that has the type',
  );
}

function rootOf(lowering: Lowering, base: Expression, computed: Value[]): TargetRoot {
  if (base.kind === 'target') {
    lowering.frame.usesPlace = true;
    return { kind: 'variable', name: base.name.slice(1), isGlobal: false };
  }
  if (base.kind === 'call' && base.name === '@var') {
    const [name, module] = textsOf(base, base.args);
    lowering.frame.usesPlace ||= module === undefined && !name.includes('@');
    // The part 0 is kept for the anchor of another module.
    if (module !== undefined) computed.push(new Build(base.at).number(0));
    return { kind: 'variable', name, module, isGlobal: true };
  }
  if (base.kind === 'call' && base.name === '@cast') {
    const [type, module] = textsOf(base, base.args.slice(1));
    computed.push(lowering.value(base.args[0]));
    const isKernelFirst = module === undefined && isOlderThan('4.3', lowering.frame.compilation);
    if (!isKernelFirst) warnOfKernelType(lowering, base, { type, module });
    // The empty name after the colon is the probed module.
    return { kind: 'cast', type, module: isKernelFirst ? 'kernel:' : module };
  }
  const pointer = lowering.value(base);
  const type = pointsToOf(pointer);
  computed.push(pointer);
  if (type === 'several')
    throw errorAt(
      base.at,
      'this points to different types, by the branch that gave it',
      'choose with @cast(…, "type")',
    );
  if (type) return { kind: 'cast', type: type.name, known: type };
  const failure = pointer.kind === 'fault' ? pointer.diagnostics : pointer.kind === 'local' && pointer.local.failure;
  if (failure) throw new DiagnosticError(failure);
  throw errorAt(base.at, 'the type that this points to is not known', 'give it with @cast(…, "type")');
}

function accessOf(lowering: Lowering, expression: Expression, computed: Value[]): Omit<TargetAccess, 'wantsAddress'> {
  if (expression.kind !== 'member' && !(expression.kind === 'index' && isTargetAccess(expression, lowering))) {
    return { root: rootOf(lowering, expression, computed), steps: [] };
  }
  const { root, steps } = accessOf(lowering, expression.base, computed);
  const stepOf = (): TargetStep => {
    if (expression.kind === 'member') return { kind: 'member', name: expression.name };
    const [key] = expression.keys;
    if (expression.keys.length > 1 || key.kind === 'any') throw errorAt(key.at, "the target's arrays take one index");
    if (key.kind === 'number') return { kind: 'index', index: key.value };
    return { kind: 'computedIndex', number: computed.push(lowering.value(key)) - 1 };
  };
  return { root, steps: [...steps, stepOf()] };
}

/** The computed parts, with the call that finds the module if the code reads another than the probed one. */
function anchored(lowering: Lowering, build: Build, code: TargetCode, computed: readonly Value[]): readonly Value[] {
  const anchor = code.flatMap((step) => (step.op === 'computed' && step.anchor) || []).at(0);
  if (!anchor) return computed;
  const { at } = build;
  if (lowering.frame.place.module.type === 'host') {
    const { diagnostics } = errorAt(
      at,
      'begin, end, error, timer and procfs handlers run in dprobes-stap itself, and cannot read a @var',
      'read it in a probe of the kernel or the program, such as timer.profile',
    );
    return computed.with(0, { kind: 'fault', at, diagnostics, mayVanish: true, isDefined: true });
  }
  const args = anchor.args.map((arg) => (typeof arg === 'string' ? build.string(arg) : build.number(arg)));
  return computed.with(0, libraryCall(lowering, at, anchor.func, args));
}

function concatenated(build: Build, parts: TargetText, computed: readonly Value[]): Value {
  const { at } = build;
  const text = build.local();
  const append = (value: Value): Action => build.set(text, value, '.');
  const steps = parts.map((part): Action => {
    if (typeof part === 'string') return append(build.string(part));
    const { format, code } = part;
    const value: Value = { kind: 'target', at, code, computed, givesString: format === '%s' };
    const shown: Value = value.givesString
      ? value
      : { kind: 'print', at, givesString: true, format, delimiter: '', ending: '', args: [value] };
    return { kind: 'try', at, body: append(shown), handler: append(build.string('?')) };
  });
  const joinsTexts = parts.length > 1 && parts.some((part) => typeof part !== 'string' && part.format === '%s');
  const ending = joinsTexts ? [markedIfFull(build, text)] : [];
  return build.sequence(build.all([build.set(text, build.string('')), ...steps, ...ending]), text);
}

/** Joining strings cuts them silently, so a text with no room for one more byte gets an ellipsis for its end. */
export function markedIfFull(build: Build, text: Storage): Action {
  const lengthOf = (string: Value): Value => build.instruction('StrLen', 'number', [string, 'string']);
  const isFull = build.binary(lengthOf(build.binary(text, '.', build.string(' '))), '==', lengthOf(text));
  const kept = build.binary(lengthOf(text), '-', build.number(ELLIPSIS.length));
  const start = build.instruction('StrSub', 'string', [text, 'string'], [build.number(0), 'number'], [kept, 'number']);
  return build.when(isFull, build.set(text, build.binary(start, '.', build.string(ELLIPSIS))));
}

/** `$value` of a procfs probe is a hidden global of the script, and not a variable of the target. */
function procfsValue({ frame }: Lowering, expression: Expression): Storage | undefined {
  const isValue = expression.kind === 'target' && expression.name === '$value' && frame.place.module.type === 'host';
  if (!isValue) return undefined;
  const global = frame.compilation.names.hiddenGlobal('$value', expression.at);
  global.cell.join(new TypeCell('string'));
  return new Build(expression.at).element(global);
}

function startOf(access: Expression): Expression {
  return access.kind === 'member' || access.kind === 'index' || access.kind === 'shown' ? startOf(access.base) : access;
}

/** Whether it starts from a $variable, or from a local that should hold one. A mistake in a `@cast` is not skipped. */
function isSkippable({ frame }: Lowering, access: Expression): boolean {
  const start = startOf(access);
  const local = start.kind === 'name' ? frame.locals.get(start.name) : undefined;
  return start.kind === 'target' || (local?.lack ?? local?.failure) !== undefined;
}

/** Before release 4.1, `@var` in a return probe gave the value at the entry. */
function isReadAtEntry({ frame, file }: Lowering, access: Expression): boolean {
  const start = startOf(access);
  const isReturn = frame.place.entry !== undefined && !frame.routine && !file.isBundled;
  return isReturn && start.kind === 'call' && start.name === '@var' && isOlderThan('4.1', frame.compilation);
}

export function targetValue(
  lowering: Lowering,
  written: Expression,
  wantsAddress = false,
  view?: TargetAccess['view'],
): Value {
  const { frame } = lowering;
  const build = new Build(written.at);
  const { base: expression, depth } = written.kind === 'shown' ? written : { base: written, depth: 0 };
  if (!wantsAddress && !view && isReadAtEntry(lowering, written))
    return lowering.value({ kind: 'call', at: build.at, name: '@entry', args: [written] });
  const { skipsBadVariables } = frame.compilation;
  // The library's functions rely on the error of a bad address.
  const toleratesFaults = skipsBadVariables && !(frame.routine && lowering.file.isBundled);
  const computed: Value[] = [];
  const shown = (what: string | TargetAccess): Value => {
    const { family } = frame.place;
    const shared = family && sharedText(build, family, (place) => place.text(what, depth), concatenated, markedIfFull);
    frame.usesPlace ||= shared !== undefined;
    if (shared) return shared;
    const parts = frame.place.text(what, depth);
    frame.compilation.budget.spend(build.at, parts.length);
    const code = parts.flatMap((part) => (typeof part === 'string' ? [] : part.code));
    return concatenated(build, parts, anchored(lowering, build, code, computed));
  };
  try {
    if (expression.kind === 'target' && expression.name.startsWith('$$')) {
      frame.usesPlace = true;
      return shown(expression.name.slice(2));
    }
    const own = procfsValue(lowering, written);
    if (own) return own;
    const access = { ...accessOf(lowering, expression, computed), wantsAddress, view };
    if (depth > 0) return shown(access);
    const value = frame.place.value(access);
    const parts = anchored(lowering, build, value.code, computed);
    return { kind: 'target', at: build.at, computed: parts, toleratesFaults, ...value };
  } catch (error) {
    const isSkipped = skipsBadVariables && isSkippable(lowering, written);
    return { kind: 'fault', at: build.at, diagnostics: mistakesOf(error, build.at), mayVanish: true, isSkipped };
  }
}

/** `@string($x)` and `@len($x)` */
export function viewedValue(lowering: Lowering, { name, args: [operand] }: Call, view: TargetAccess['view']): Value {
  const isText = operand.kind === 'target' && operand.name.startsWith('$$');
  if (isTargetAccess(operand, lowering) && !isText && !procfsValue(lowering, operand))
    return targetValue(lowering, operand, false, view);
  throw errorAt(operand.at, `${name} takes a variable of the target, such as $name or $request->path`);
}

/** Assigns to a variable of the target. `assign` changes a temporary local, which is then stored in the target. */
export function changeTarget(
  lowering: Lowering,
  expression: Expression,
  needsOld: boolean,
  assign: (storage: Storage) => Value,
): Value {
  const own = procfsValue(lowering, expression);
  if (own) return assign(own);
  const { at } = expression;
  const { compilation, place } = lowering.frame;
  if (!compilation.guruMode) throw needsGuruMode(at, "this changes the target's variable");
  const build = new Build(at);
  const given: Value[] = [];
  const access = { ...accessOf(lowering, expression, given), wantsAddress: false };
  const store = place.store(access, given.length);
  const parts = anchored(lowering, build, store, given);
  // The pointers and indexes are needed for the read and for the write, but must be evaluated only once.
  const [computed, changed, result] = [parts.map(() => build.local()), build.local(), build.local()];
  const old = (): Value => ({ kind: 'target', at, computed, code: place.value(access).code });
  const steps = [
    ...parts.map((part, index) => build.set(computed[index], part)),
    ...(needsOld ? [build.set(changed, old())] : []),
    build.set(result, assign(changed)),
    build.evaluate({ kind: 'target', at, code: store, computed: [...computed, changed], writes: true }),
  ];
  return build.sequence(build.all(steps), result);
}
