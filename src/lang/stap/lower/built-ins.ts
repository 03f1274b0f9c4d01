// The functions and `@` operators that belong to the language.
import { errorAt } from '../../../model/program/diagnostic';
import { InstructionName } from '../../../model/program/instructions';
import { Build, Tree, Value, bytesOf, childrenOf, commonPointee } from '../../tree/ir';
import type { Limits } from '../../tree/limits';
import { NamedPlace, isOnGoroutine } from '../places';
import { isOlderThan } from '../syntax/conditions';
import { nodesIn } from '../syntax/tree';
import { ARGUMENT_FUNCTIONS } from './arguments';
import { whereAvailable } from './availability';
import { CONVERSIONS } from './conversions';
import { entryValue } from './entry';
import { FLOAT_FUNCTIONS } from './floats';
import { functionCall, raise } from './functions';
import { INJECTION_FUNCTIONS } from './injection';
import { lacking } from './lacking';
import { BuiltIn, Call, Lowering, taking } from './scope';
import { perfCounter } from './perf-counter';
import { constantText } from './place-constants';
import { REFUSED_FUNCTIONS } from './refused';
import { SYMBOL_FUNCTIONS } from './symbols';
import { syscallVariables } from './syscall-variables';
import { pointsToOf, targetValue, viewedValue } from './target';
import { elementOf, histogramOf, isHistogram } from './variables';

/** Before release 1.3, `%p` showed all the digits of a pointer. */
function formatAsMeant({ frame, file }: Lowering, format: string): string {
  if (file.isBundled || !isOlderThan('1.3', frame.compilation)) return format;
  return format.replace(/%[%p]/g, (conversion) => (conversion === '%p' ? '0x%016x' : conversion));
}

const printing: BuiltIn = (lowering, { name, args, at }, build) => {
  const [givesString, ending] = [name.startsWith('s'), name.endsWith('ln') ? '\n' : ''];
  const [first] = args;
  const takesLiteral = /print[fd]/.test(name);
  if (takesLiteral && first?.kind !== 'string')
    throw errorAt(first?.at ?? at, `the first argument of ${name} must be a string in quotes`);
  if (args.length === 1 && isHistogram(first)) {
    const drawn = build.access(givesString ? 'StatSprint' : 'StatPrint', histogramOf(lowering, first).element);
    if (ending === '') return drawn;
    if (givesString) return build.binary(drawn, '.', build.string(ending));
    return build.sequence(build.evaluate(drawn), { kind: 'print', at, givesString, delimiter: '', ending, args: [] });
  }
  const literal = takesLiteral && first.kind === 'string' ? first.value.split('\0')[0] : undefined;
  const values = args.slice(takesLiteral ? 1 : 0).map((arg) => lowering.value(arg));
  if (name.endsWith('f'))
    return {
      kind: 'print',
      at,
      givesString,
      format: literal && formatAsMeant(lowering, literal),
      delimiter: '',
      ending,
      args: values,
    };
  return { kind: 'print', at, givesString, delimiter: literal ?? '', ending, args: values };
};

function extractor(op: InstructionName): BuiltIn {
  return taking([1], (lowering, { args }, build) => build.access(op, elementOf(lowering, args[0])));
}

const MOST_PRECISION = 62n;

/** The precision only makes SystemTap's running estimate round less. Our sums are exact, so it changes nothing. */
const variance: BuiltIn = (lowering, { args }, build) => {
  const precision = args.at(1);
  if (precision && (precision.kind !== 'number' || precision.value < 0n || precision.value > MOST_PRECISION))
    throw errorAt(precision.at, `the precision of @variance is a number of bits from 0 to ${MOST_PRECISION}`);
  return build.access('StatVariance', elementOf(lowering, args[0]));
};

/** Of the macros of SystemTap's C code, only the limits have a meaning here. */
const constant: BuiltIn = ({ frame }, { args: [name], at }, build) => {
  const { limits } = frame.compilation;
  if (name.kind === 'string' && Object.hasOwn(limits, name.value))
    return build.number(limits[name.value as keyof Limits]);
  throw errorAt(at, '@const needs a C compiler and a kernel module, as embedded C does', 'write the number');
};

function isDefined(tree: Tree): boolean {
  return tree.kind === 'fault' ? tree.isDefined === true : childrenOf(tree).every(isDefined);
}

/** `@try(value, fallback)` catches within an expression, where `try` cannot stand, as in `@entry`. */
const valueOrFallback: BuiltIn = (lowering, { args, at }, build) => {
  const result = build.local();
  const values = args.map((arg) => lowering.value(arg));
  result.local.pointsTo = values.map(pointsToOf).reduce(commonPointee);
  const [body, handler] = values.map((value) => build.set(result, value));
  return build.sequence({ kind: 'try', at, body, handler }, result);
};

/** Whether the script's own part of the probe assigns to the variable. */
const probeWrite: BuiltIn = ({ frame }, { args: [variable], at }, build) => {
  if (variable.kind !== 'name' && variable.kind !== 'target') throw errorAt(at, "@probewrite takes a variable's name");
  const nodes = frame.probeBody ? [...nodesIn(frame.probeBody)] : [];
  frame.compilation.budget.spend(at, nodes.length);
  const written = nodes.flatMap((node) => (node.kind === 'assign' || node.kind === 'step' ? node.target : []));
  const names = written.map((each) => (each.kind === 'index' ? each.base : each));
  return build.number(names.some((each) => each.kind === variable.kind && each.name === variable.name) ? 1 : 0);
};

/** Enough of a build-id to tell the files of one script apart. */
const ID_DIGITS = 12;

/** A built-in that is constant for a place or a module. Using the former compiles a function for each place. */
function factOf(whose: 'place' | 'module', pick: (place: NamedPlace) => string | boolean): BuiltIn {
  const constantsAt = (place: NamedPlace): string[] => [bytesOf(String(pick(place)))];
  return taking([0], ({ frame }, _call, build) => {
    frame.usesPlace ||= whose === 'place';
    const [fact, { family }] = [pick(frame.place), frame.place];
    if (family && typeof fact === 'string') return constantText(build, family.constants(constantsAt));
    return typeof fact === 'string' ? build.string(bytesOf(fact)) : build.number(Number(fact));
  });
}

/** The `start`, `low`, `size` or `id` of the probed file. With no such file its size is 0. */
const placement: BuiltIn = ({ frame }, { args: [which], at }, build) => {
  const { start, low = 0n, size = 0n, buildId = '' } = frame.place.placement?.() ?? {};
  const name = which.kind === 'string' ? which.value : '';
  if (name === 'start') return start ? { kind: 'target', at, code: start, computed: [] } : build.number(0);
  return name === 'id' ? build.string(buildId.slice(-ID_DIGITS)) : build.number(name === 'low' ? low : size);
};

const PLACE_FACTS: readonly (readonly [string, BuiltIn])[] = [
  ['pp', factOf('place', (place) => place.point)],
  ['pn', factOf('place', ({ name }) => name)],
  ['ppfunc', factOf('place', (place) => place.func)],
  ['_is_at_call', factOf('place', (place) => place.isAtCall ?? false)],
  ['_is_on_goroutine', factOf('place', isOnGoroutine)],
  ['_is_32bit', factOf('module', (place) => place.wordBits === 32)],
  ['_is_host', factOf('module', (place) => place.module.type === 'host')],
  ['@_syscall_variables', taking([0], syscallVariables)],
  ['_placement', taking([1], placement)],
];

const PRINTS = ['print', 'sprint'].flatMap((start) => ['', 'ln', 'f', 'd', 'dln'].map((end) => start + end));

/** These stand for functions of SystemTap's library, so any file of the user's can replace them. */
const LIBRARY_BUILT_INS = new Map([
  ...FLOAT_FUNCTIONS,
  ...ARGUMENT_FUNCTIONS,
  ...INJECTION_FUNCTIONS,
  ...REFUSED_FUNCTIONS,
]);

const BUILT_INS = new Map<string, BuiltIn>([
  ...PRINTS.map((name) => [name, printing] as const),
  ['@count', extractor('StatCount')],
  ['@sum', extractor('StatSum')],
  ['@min', extractor('StatMin')],
  ['@max', extractor('StatMax')],
  ['@avg', extractor('StatAvg')],
  ['@variance', taking([1, 2], variance)],
  ['@cast', (lowering, call) => targetValue(lowering, call)],
  ['@var', (lowering, call) => targetValue(lowering, call)],
  ['@string', taking([1], (lowering, call) => viewedValue(lowering, call, 'string'))],
  ['@len', taking([1], (lowering, call) => viewedValue(lowering, call, 'length'))],
  ['@entry', taking([1], (lowering, { args }) => entryValue(lowering, args[0]))],
  ['@defined', taking([1], (lowering, { args }, build) => build.number(isDefined(lowering.value(args[0])) ? 1 : 0))],
  [
    '@choose_defined',
    taking([2], (lowering, { args }) => {
      const first = lowering.value(args[0]);
      return isDefined(first) ? first : lowering.value(args[1]);
    }),
  ],
  ['@_lacking', taking([1], lacking)],
  ['@try', taking([2], valueOrFallback)],
  ['@available', taking([2], whereAvailable)],
  ...CONVERSIONS,
  ...PLACE_FACTS,
  ...LIBRARY_BUILT_INS,
  ...SYMBOL_FUNCTIONS,
  ['@perf', perfCounter],
  ['@probewrite', taking([1], probeWrite)],
  ['@const', taking([1], constant)],
  ['error', taking([1], (lowering, { args }, build) => raise(build, lowering.value(args[0])))],
  [
    'target',
    taking([0], ({ frame: { compilation } }, { at }, build) =>
      compilation.target === undefined
        ? build.binary(build.element(compilation.names.hiddenGlobal('$target', at)), '+', build.number(0))
        : build.number(compilation.target),
    ),
  ],
]);

function isRedefined({ frame, file }: Lowering, name: string): boolean {
  const { names } = frame.compilation;
  if (names.functionsIn(file, name).length > 0) return true;
  return (
    !file.isBundled && LIBRARY_BUILT_INS.has(name) && names.functions(name, file).some((each) => !each.file.isBundled)
  );
}

export function callValue(lowering: Lowering, call: Call): Value {
  const { name, at } = call;
  const builtIn = BUILT_INS.get(name);
  if (builtIn && !isRedefined(lowering, name)) return builtIn(lowering, call, new Build(at));
  if (isHistogram(call)) throw errorAt(at, 'a histogram can only be printed by itself, indexed or looped over');
  if (name.startsWith('@')) throw errorAt(at, `there is no macro or operator ${name}`);
  return functionCall(lowering, call, () => BUILT_INS.keys());
}
