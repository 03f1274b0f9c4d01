// The target's own variables: `$var->field`, `@cast`, `@var`, `$$parms`, `@entry`.
import { Build, Value } from '../ir';
import { TargetAccess, TargetRoot, TargetStep, TargetText, TypeName } from '../matches';
import { diagnosticsOf, errorAt } from '../problems';
import { Expression } from '../syntax/tree';
import { Lowering, newFrame } from './scope';

/** Whether it names something of the target, and not an element of one of the script's arrays. */
export function isTargetAccess(expression: Expression): boolean {
  if (expression.kind === 'index') return isTargetAccess(expression.base);
  if (expression.kind === 'call') return expression.name === '@cast' || expression.name === '@var';
  return expression.kind === 'target' || expression.kind === 'member';
}

export function pointsToOf(value: Value): TypeName | undefined {
  if (value.kind === 'choice') return pointsToOf(value.whenTrue) ?? pointsToOf(value.whenFalse);
  if (value.kind === 'local') return value.local.pointsTo;
  return value.kind === 'call' ? value.routine.pointsTo : value.kind === 'target' ? value.pointsTo : undefined;
}

function textsOf({ name, at }: Expression & { kind: 'call' }, args: readonly Expression[]): string[] {
  const texts = args.flatMap((arg) => (arg.kind === 'string' ? arg.value : []));
  if (texts.length === args.length && [1, 2].includes(texts.length)) return texts;
  throw errorAt(at, `expected ${name === '@cast' ? '@cast(pointer, "type"[, "module"])' : '@var("name"[, "module"])'}`);
}

function rootOf(lowering: Lowering, base: Expression, computed: Value[]): TargetRoot {
  if (base.kind === 'target') {
    if (lowering.frame.routine) throw errorAt(base.at, `a function cannot use ${base.name}`, 'pass it as an argument');
    return { kind: 'variable', name: base.name.slice(1).replace(/\$+$/, ''), isGlobal: false };
  }
  if (base.kind === 'call' && base.name === '@var') {
    const [name, module] = textsOf(base, base.args);
    return { kind: 'variable', name, module, isGlobal: true };
  }
  if (base.kind === 'call' && base.name === '@cast') {
    const [type, module] = textsOf(base, base.args.slice(1));
    computed.push(lowering.value(base.args[0]));
    return { kind: 'cast', type, module };
  }
  const pointer = lowering.value(base);
  const type = pointsToOf(pointer);
  computed.push(pointer);
  if (type) return { kind: 'cast', ...type };
  throw errorAt(base.at, 'the type that this points to is not known', 'give it with @cast(…, "type")');
}

function accessOf(lowering: Lowering, expression: Expression, computed: Value[]): Omit<TargetAccess, 'wantsAddress'> {
  if (expression.kind !== 'member' && !(expression.kind === 'index' && isTargetAccess(expression))) {
    return { root: rootOf(lowering, expression, computed), steps: [] };
  }
  const { root, steps } = accessOf(lowering, expression.base, computed);
  const stepOf = (): TargetStep => {
    if (expression.kind === 'member') return { kind: 'member', name: expression.name.replace(/\$+$/, '') };
    const [key] = expression.keys;
    if (expression.keys.length > 1 || key.kind === 'any') throw errorAt(key.at, "the target's arrays take one index");
    if (key.kind === 'number') return { kind: 'index', index: key.value };
    return { kind: 'computedIndex', number: computed.push(lowering.value(key)) - 1 };
  };
  return { root, steps: [...steps, stepOf()] };
}

function joined(build: Build, parts: TargetText, computed: readonly Value[]): Value {
  const { at } = build;
  const text = build.local();
  const steps = parts.map((part) => {
    if (typeof part === 'string') return build.set(text, build.string(part), '.');
    const args = [{ kind: 'target', at, code: part.code, computed } as const];
    const shown = {
      kind: 'print',
      at,
      givesString: true,
      format: part.format,
      delimiter: '',
      ending: '',
      args,
    } as const;
    return {
      kind: 'try',
      at,
      body: build.set(text, shown, '.'),
      handler: build.set(text, build.string('?'), '.'),
    } as const;
  });
  return build.sequence(build.block(build.set(text, build.string('')), ...steps), text);
}

export function targetValue(lowering: Lowering, expression: Expression, wantsAddress = false): Value {
  const { match } = lowering.frame.place;
  const build = new Build(expression.at);
  const name = expression.kind === 'target' || expression.kind === 'member' ? expression.name : '';
  const depth = /(?<=[^$])\$*$/.exec(name)?.[0].length ?? 0;
  if (name === '$value' && match.module.type === 'host') {
    return build.element(lowering.frame.compilation.names.hiddenGlobal(name, build.at));
  }
  try {
    if (name.startsWith('$$')) return joined(build, match.text(name.replaceAll('$', ''), depth), []);
    const computed: Value[] = [];
    const access = { ...accessOf(lowering, expression, computed), wantsAddress };
    if (depth > 0) return joined(build, match.text(access, depth), computed);
    return { kind: 'target', at: build.at, computed, ...match.value(access) };
  } catch (error) {
    return { kind: 'fault', at: build.at, diagnostics: diagnosticsOf(error, build.at), mayVanish: true };
  }
}

/** The value goes from entry to return in an array, by thread and by depth of recursion. */
export function entryValue(lowering: Lowering, expression: Expression): Value {
  const { frame, file } = lowering;
  const { compilation, place } = frame;
  const { at } = expression;
  const isArgument = expression.kind === 'target' && /^\$\w+$/.test(expression.name);
  const kept = isArgument && !frame.routine ? targetValue(lowering, expression) : undefined;
  if (place.match.entry === undefined || frame.routine)
    throw errorAt(at, '@entry belongs in the handler of a return probe');
  // A return probe's arguments are already as they were at entry.
  if (kept?.kind === 'target') return kept;

  const build = new Build(at);
  const hidden = (what: string): ReturnType<typeof compilation.names.hiddenGlobal> =>
    compilation.names.hiddenGlobal(`$entry${compilation.entries.size}${what}`, at, true);
  const { depths, values } = compilation.entries.get(expression) ?? {
    depths: hidden('depths'),
    values: hidden('values'),
  };
  compilation.entries.set(expression, { depths, values });

  const value = lowering.within(newFrame(compilation, { ...place, match: place.match.entry }), file).value(expression);
  if (value.kind === 'fault') return value;
  const thread = build.instruction('PushTid', 'number');
  const [held, level, result] = [build.local(), build.local(), build.local()];
  const [depth, slot] = [build.element(depths, [thread]), build.element(values, [thread, level])];
  const one = build.number(1);
  result.local.pointsTo = pointsToOf(value);
  frame.entries.push({
    local: result.local,
    save: build.block(build.set(held, value), build.set(level, build.assign(depth, one, '+')), build.set(slot, held)),
    restore: build.block(
      build.set(level, depth),
      build.set(result, slot),
      build.delete(slot),
      build.when(build.binary(level, '>', one), build.set(depth, one, '-'), build.delete(depth)),
    ),
  });
  return result;
}
