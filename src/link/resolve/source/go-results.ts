// The results of a Go function at its return. DWARF lists them as parameters, but does not say where they are by then,
// so they are laid out here by Go's calling convention.
import { CType, bare, sizeOf } from '../../../binary/ctypes/types';
import { Attribute, Tag } from '../../../binary/dwarf/constants';
import { Die } from '../../../binary/dwarf/die';
import { ObjectLocation } from '../../../binary/dwarf/location';
import { Scope } from '../../../binary/dwarf/scope';
import { Unavailable, offset, register } from '../../../binary/dwarf/term';
import { typeOf } from '../../../binary/dwarf/types';
import { GO_FLOAT_REGISTERS, GO_INTEGER_REGISTERS } from '../../../arch/x86/go-convention';
import { BindError } from '../problem';

const WORD = 8;
/** No real type nests this deep, or has this many parts; a damaged file's may. */
const MOST_PARTS = 4096;
const BY_NUMBER = /^ret(?:val|urn)([1-9]\d*)?$/;

export function isResult(die: Die): boolean {
  return die.tag === Tag.formalParameter && die.flag(Attribute.variableParameter);
}

/** In their order; none unless the function is Go's. */
export function resultsOf(instance: Scope): Die[] {
  // Some compilers list a result twice.
  return [
    ...new Map(
      instance
        .variables()
        .filter(isResult)
        .map((die) => [die.name, die]),
    ).values(),
  ];
}

/**
 * The result that a name means at a function's entry or return. Besides their own names, `retval` or `return` is the
 * first, and `retval2` the second.
 */
export function resultNamed(name: string, instance: Scope, isReturn = false): Die | undefined {
  const results = resultsOf(instance);
  const named = results.find((each) => each.name === name);
  if (named && !isReturn) throw new BindError(`$${name} is a result of ${instance.name}`, 'read it in a return probe');
  const match = isReturn && results.length > 0 ? BY_NUMBER.exec(name) : null;
  if (named || !match) return named;
  const result = results.at(Number(match[1] ?? 1) - 1);
  if (!result)
    throw new BindError(`there is no $${name}: the last result of ${instance.name} is number ${results.length}`);
  return result;
}

/** A part of a value that takes one register. */
interface Scalar {
  readonly at: number;
  readonly size: number;
  readonly isFloat: boolean;
}

interface Layout {
  readonly size: number;
  readonly alignment: number;
  /** Undefined if it holds an array of several elements, which never goes in registers. */
  readonly scalars?: readonly Scalar[];
}

export function layoutOf(type: CType, budget = { parts: MOST_PARTS }): Layout {
  if (budget.parts-- < 0) throw new Unavailable('has a type with too many parts');
  const inner = bare(type);
  if (inner.kind === 'array') {
    const { size, alignment, scalars } = layoutOf(inner.element(), budget);
    const { length = 0 } = inner;
    return { size: size * length, alignment, scalars: length === 0 ? [] : length === 1 ? scalars : undefined };
  }
  if (inner.kind === 'record') {
    const members = (inner.members() ?? []).map((each) => ({
      at: each.bitOffset / 8,
      ...layoutOf(each.type(), budget),
    }));
    const scalars = members.flatMap(({ at, scalars: own = [] }) => own.map((each) => ({ ...each, at: at + each.at })));
    const alignment = Math.max(1, ...members.map((each) => each.alignment));
    return { size: inner.size, alignment, scalars: members.every((each) => each.scalars) ? scalars : undefined };
  }
  // A value of a function's type is a pointer.
  const size = sizeOf(inner, 64) || WORD;
  const isFloat = inner.kind === 'float';
  const part = isFloat && inner.name.startsWith('complex') ? size / 2 : size;
  const scalars = Array.from({ length: size / part }, (_, index) => ({ at: index * part, size: part, isFloat }));
  return { size, alignment: part, scalars };
}

const aligned = (size: number, alignment: number): number => Math.ceil(size / alignment) * alignment;

interface Assignment {
  /** For each value: its registers, or its offset among the values on the stack. */
  readonly homes: readonly (ObjectLocation | number)[];
  readonly stackBytes: number;
  /** What the values in registers would take on the stack. */
  readonly spillBytes: number;
}

/** A value goes whole into registers if enough are left, and else whole onto the stack. */
function assign(values: readonly Die[]): Assignment {
  const [integers, floats]: string[][] = [[...GO_INTEGER_REGISTERS], [...GO_FLOAT_REGISTERS]];
  let [stackBytes, spillBytes] = [0, 0];
  const homes = values.map((die): ObjectLocation | number => {
    const { size, alignment, scalars } = layoutOf(typeOf(die, 64));
    const floatCount = scalars?.filter(({ isFloat }) => isFloat).length ?? 0;
    if (!scalars || size === 0 || floatCount > floats.length || scalars.length - floatCount > integers.length) {
      stackBytes = aligned(stackBytes, alignment) + size;
      return stackBytes - size;
    }
    spillBytes = aligned(spillBytes, alignment) + size;
    const pieces = scalars.flatMap(({ at, size: bytes, isFloat }, index) => {
      const padding = (scalars.at(index + 1)?.at ?? size) - at - bytes;
      const value = register((isFloat ? floats : integers).shift() ?? '', 0);
      const piece = { bitSize: 8 * bytes, location: { kind: 'value', value } as const };
      return padding > 0 ? [piece, { bitSize: 8 * padding }] : [piece];
    });
    return { kind: 'pieces', pieces };
  });
  return { homes, stackBytes: aligned(stackBytes, WORD), spillBytes: aligned(spillBytes, WORD) };
}

/** The parameters and how they are passed; undefined if the debug information leaves one out, as it may for `_`. */
export function parametersIn(
  func: Scope,
  argumentBytes: number | undefined,
): (Assignment & { dies: Die[] }) | undefined {
  const dies = func.variables().filter((die) => die.tag === Tag.formalParameter && !isResult(die));
  const given = assign(dies);
  const isWhole = given.stackBytes + assign(resultsOf(func)).stackBytes + given.spillBytes === argumentBytes;
  return isWhole ? { ...given, dies } : undefined;
}

/** At the entry or a `ret`: so far into the values on the stack. */
export const onStack = (bytes: number): ObjectLocation => ({
  kind: 'memory',
  address: offset(register('rsp', 0), WORD + bytes),
});

/** Where a result is at a `ret`. `argumentBytes` is what Go's own table says of the function. Throws Unavailable. */
export function locateResult(result: Die, func: Scope, argumentBytes: number | undefined): ObjectLocation {
  const results = resultsOf(func);
  const home = assign(results).homes[results.findIndex(({ name }) => name === result.name)];
  if (typeof home !== 'number') return home;
  const given = parametersIn(func, argumentBytes);
  if (given) return onStack(given.stackBytes + home);
  throw new Unavailable('is on the stack, behind a parameter that the debug information leaves out, such as "_",');
}
