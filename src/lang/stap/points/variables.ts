// The variables at a place in code, from BTF where it has them and else from debug information.
import { lazy } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { globMatcher, isGlob } from '../../../support/base/glob';
import { operation, readBits } from '../../../binary/ctypes/storage';
import { CType, VOID, bare, floatTypeOf, sizeOf, typeName } from '../../../binary/ctypes/types';
import { Attribute, Tag } from '../../../binary/dwarf/constants';
import { DebugInfo, isFileNamed } from '../../../binary/dwarf/debug-info';
import { Die } from '../../../binary/dwarf/die';
import { Unavailable } from '../../../binary/dwarf/term';
import { typeOf } from '../../../binary/dwarf/types';
import { Fetch, ValueCode } from '../../../model/program/binding';
import { INSTRUCTIONS } from '../../../model/program/instructions';
import { VariableExpression } from '../../../model/program/program';
import { BindError } from '../../../link/resolve/problem';
import { isUnconventional } from '../../../link/resolve/source/functions';
import { declaredInClass, meantGlobals } from '../../../link/resolve/source/globals';
import { resultsOf } from '../../../link/resolve/source/go-results';
import { localsAt, parametersOf } from '../../../link/resolve/source/locate';
import { SourcePlace, sourcePlaceAt } from '../../../link/resolve/source/places';
import { returnedRecord } from '../../../link/resolve/source/returned-record';
import { rustThreadLocals } from '../../../link/resolve/source/rust-thread-local';
import { THREAD_BLOCK, threadLocalSymbol } from '../../../link/resolve/user/thread-local';
import { isWritable, registerNamed, registerNumbered } from '../../../arch/x86/registers';
import { NoDouble, TargetCode } from '../../tree/ir';
import { NUMBERED_ARGUMENT } from '../places';
import { Root, TypeSource } from './access';
import { FunctionSymbol, ProbedModule, Variables } from './module';

export function longOf({ wordBits }: Pick<TypeSource, 'wordBits'>, signed = true): CType {
  return { kind: 'integer', name: signed ? 'long' : 'unsigned long', size: wordBits / 8, signed };
}

/** An address in code, in the form that a location takes. */
export interface CodeAddress {
  readonly address: bigint;
  /** The function, if this is its entry. */
  readonly symbol?: FunctionSymbol;
  readonly point?: SourcePlace;
}

/** Whether the code can go into a handler as it is. Code with an address in a module needs the linker. */
function standsAlone(fetch: Fetch): boolean {
  return fetch.every(({ op }) => op !== 'PushAddress');
}

/** The whole register, if the code does nothing but read and extend it. */
function registerIn([{ op, operand }, ...rest]: Fetch): number | undefined {
  const isPlain = op === 'PushR' && rest.every((each) => each.op === 'PblN' || each.op === 'PzlN');
  const register = isPlain ? registerNumbered(Number(operand)) : undefined;
  const whole = register && registerNamed(register.container);
  return whole && isWritable(whole) ? whole.number : undefined;
}

function readsFloatRegister({ op, operand }: Fetch[number]): boolean {
  return INSTRUCTIONS[op].operand === 'register' && registerNumbered(Number(operand))?.kind === 'float';
}

const usesFloatRegister = ({ atEntry = [], fetch }: ValueCode): boolean =>
  [...atEntry, ...fetch].some(readsFloatRegister);

/** `recordCode` reads a structure as the linker will, so that one which it would refuse is `?` in `$$return$`. */
function resultRoot(
  { types }: ProbedModule,
  type: CType,
  func: string,
  recordCode?: (expression: VariableExpression) => ValueCode | undefined,
): Root {
  const { kind } = bare(type);
  if (kind === 'void') throw new BindError(`${func} returns no value`);
  const bits = kind === 'integer' ? sizeOf(type, types.wordBits) * 8 : 0;
  if (bits > 64 || (kind === 'float' && !floatTypeOf(type))) {
    throw new BindError(`${func} returns ${typeName(type)}, which a script cannot read`);
  }
  const root = { text: '$return', type, types };
  if (kind !== 'record' && kind !== 'float' && bits <= types.wordBits)
    return { ...root, value: [operation('PushRetval')], register: registerNamed('rax')?.number };
  return {
    ...root,
    isInFloatRegister() {
      const code = recordCode?.({ variable: 'retval', path: [], view: 'brief' });
      return code ? usesFloatRegister(code) : kind === 'float';
    },
    byName(path, wanted) {
      const expression = { variable: 'retval', path, ...wanted };
      recordCode?.(expression);
      return [{ op: 'variable', expression }];
    },
  };
}

function described(probed: ProbedModule, info: DebugInfo, point: SourcePlace, isReturn: boolean): Variables {
  const site = { ...point, isReturn };
  const binder = probed.binder(site);
  const parameters = (): string[] => parametersOf(point.instance).flatMap((die) => die?.name ?? []);
  const locals = (): string[] =>
    localsAt(info, point).flatMap((die) => (isReturn || die.tag === Tag.formalParameter ? [] : (die.name ?? [])));
  const root = (variable: string): Root => {
    const { die, name } = point.instance;
    const isOnlyResult = isReturn && variable === 'return' && resultsOf(point.instance).length === 0;
    if (isOnlyResult) {
      const recordCode =
        probed.module.type === 'user' ? returnedRecord.bind(undefined, info, point.address) : undefined;
      return resultRoot(probed, typeOf(die, info.wordBits), name, recordCode);
    }
    const { type, address } = binder.declared(variable, site);
    const isGlobal = address !== undefined && (!standsAlone(address) || threadLocalSymbol(address) !== undefined);
    return {
      text: `$${variable}`,
      type,
      types: probed.types,
      get address() {
        return isGlobal ? globalAddress(probed, variable, address) : isReturn ? undefined : address;
      },
      get register() {
        return isReturn ? undefined : registerIn(binder.value({ variable, path: [] }, site).fetch);
      },
      isInFloatRegister() {
        const view = ['record', 'array'].includes(bare(type).kind) ? 'brief' : undefined;
        return usesFloatRegister(binder.value({ variable, path: [], view }, site));
      },
      byName(path, wanted) {
        const expression = { variable, path, ...wanted };
        const { atEntry, fetch } = binder.value(expression, site);
        // The resolver looks a name up by address, and could find the variable of another inlined copy there.
        const isAmbiguous = sourcePlaceAt(info, point.address)?.instance !== point.instance;
        return isAmbiguous && !atEntry && standsAlone(fetch) ? fetch : [{ op: 'variable', expression }];
      },
    };
  };
  const results = (): string[] =>
    isReturn ? resultsOf(point.instance).map((_, index) => `return${index > 0 ? index + 1 : ''}`) : [];
  return { parameters, locals, results, root, func: () => point.instance.die };
}

function globalAddress(probed: ProbedModule, name: string, fetch: Fetch): TargetCode {
  const address = threadLocalSymbol(fetch);
  if (!address) return probed.addressOfGlobal(name, fetch.length === 1 ? fetch[0].operand : undefined);
  const push = { op: 'symbol', address } as const;
  // An offset in the block would lead to another variable in another build.
  return address.symbol === THREAD_BLOCK ? [{ op: 'pin', build: probed.types.build() }, push] : [push];
}

const UNTYPED_RESULT: NoDouble = [
  'with no debug information $return is an integer, and a floating-point number is needed',
  'use double_returnval(), float_returnval() or long_to_fp($return)',
];

function undescribed(probed: ProbedModule, place: CodeAddress, isReturn: boolean): Variables {
  const func = place.symbol?.name ?? 'the code there';
  const root = (name: string): Root => {
    if (isReturn && name === 'return')
      return { ...resultRoot(probed, longOf(probed.types), func), noDouble: UNTYPED_RESULT };
    const hint = probed.requiredInfo().whyIncomplete() ?? 'use ulong_arg(n) for its arguments';
    throw new BindError(`no debug information describes ${func}`, hint);
  };
  return { parameters: () => [], locals: () => [], root };
}

/** Where no calling convention holds, only the debug information can tell an argument. */
function argumentRoot(probed: ProbedModule, { point, symbol }: CodeAddress, isReturn: boolean, number: number): Root {
  const root = { text: `arg${number}`, type: longOf(probed.types), types: probed.types };
  const info = point && probed.requiredInfo();
  if (!info || (symbol && !isUnconventional(info, point))) return { ...root, value: [operation('PushArg', number)] };
  const name = probed.binder({ ...point, isReturn }).argumentName(number, point);
  return described(probed, info, point, isReturn).root(name);
}

export function variablesAt(probed: ProbedModule, place: CodeAddress, isReturn: boolean): Variables {
  const signature = lazy(() => place.symbol && probed.signature(place.symbol, isReturn));
  const debug = lazy(() => {
    const info = probed.debugInfo({ isNeeded: true });
    const point = info && (place.point ?? sourcePlaceAt(info, probed.toDebug(place.address) ?? 0n));
    return info && point && described(probed, info, point, isReturn);
  });
  const best = (): Variables => signature() ?? debug() ?? undescribed(probed, place, isReturn);
  return {
    parameters: () => best().parameters(),
    locals: () => debug()?.locals() ?? [],
    results: () => (isReturn && !signature() && debug()?.results?.()) || [],
    func: () => debug()?.func?.(),
    root(name) {
      if (name.startsWith(NUMBERED_ARGUMENT))
        return argumentRoot(probed, place, isReturn, Number(name.slice(NUMBERED_ARGUMENT.length)));
      if (name === 'return' && !isReturn) throw new BindError('$return belongs in the handler of a return probe');
      const isInSignature = name === 'return' || best().parameters().includes(name);
      return (isInSignature ? best() : (debug() ?? best())).root(name);
    },
  };
}

function isFileMeant(file: string, pattern: string): boolean {
  return isGlob(pattern)
    ? [pattern, `*/${pattern}`].some((each) => globMatcher(each)(file))
    : isFileNamed(file, pattern);
}

/** For what the linker or assembly code defines, which debug information does not describe. */
function symbolAddress(probed: ProbedModule, name: string): TargetCode | undefined {
  try {
    return probed.addressOfGlobal(name);
  } catch (error) {
    if (error instanceof BindError) return undefined;
    throw error;
  }
}

/** `@var("name@file")`. Without debug information only its address can be had. */
export function globalRoot(probed: ProbedModule, spelling: string, needsType: boolean, func?: Die): Root {
  const [name, written] = spelling.split('@');
  const file = written === '*' ? undefined : written;
  const [text, { types }] = [`@var("${spelling}")`, probed];
  if (!needsType && file === undefined && !probed.debugInfo()) {
    return { text, type: VOID, types, address: probed.addressOfGlobal(name) };
  }
  const info = probed.requiredInfo();
  const defined = info
    .globalsNamed(name)
    .filter((die) => file === undefined || isFileMeant(info.unitOf(die).die.name ?? '', file));
  const meant = meantGlobals(defined.length > 0 ? defined : declaredInClass(info, name), name, func);
  // As in C, a variable of the probed function's own file hides those of other files.
  const nearest = func ? meant.filter((die) => die.unit === func.unit) : [];
  const found = nearest.length > 0 ? nearest : meant.length > 0 ? meant : rustThreadLocals(info, name);
  if (found.length === 0) {
    if (!needsType && written === '*') return { text, type: VOID, types, address: probed.addressOfGlobal(name) };
    const address = !needsType && file === undefined ? symbolAddress(probed, name) : undefined;
    if (address) return { text, type: VOID, types, address };
    throw new BindError(`${file ?? probed.module.name} has no global variable "${name}"`, info.whyIncomplete());
  }
  // Each file that uses a C++ inline variable or a static constant describes it.
  if (found.length > 1 && file === undefined && !found.every((die) => die.flag(Attribute.external))) {
    throw new BindError(`${found.length} files have a variable "${name}"`, `write @var("${name}@FILE.c")`);
  }
  try {
    const { type, storage } = probed.binder({ address: 0n }).variable(found[0], 0n);
    if (storage.kind === 'value') return { text, type, types, value: storage.value };
    // A constant is given in 64 bits, whatever its type.
    const size = sizeOf(type, types.wordBits) * 8;
    const fits = storage.kind === 'pieces' && size <= types.wordBits;
    const value = fits ? readBits(storage, { offset: 0, size, signed: false }, types.wordBits) : undefined;
    if (value) return { text, type, types, value };
    if (storage.kind !== 'memory') throw new Unavailable('is not in memory');
    const symbol = found[0].text(Attribute.linkageName) ?? name;
    return { text, type, types, address: globalAddress(probed, symbol, storage.address) };
  } catch (error) {
    throw error instanceof Unavailable ? new UserError(`${text} ${error.message}`) : error;
  }
}
