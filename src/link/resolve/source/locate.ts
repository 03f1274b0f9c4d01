// Which variable a name means at a place, and where it is there.
import { sizeOf } from '../../../binary/ctypes/types';
import { LocationEntry } from '../../../binary/dwarf/addon';
import { Attribute, Language, Op, Tag } from '../../../binary/dwarf/constants';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { Die, contains } from '../../../binary/dwarf/die';
import { Frame, evaluate, isThreadLocal } from '../../../binary/dwarf/evaluate';
import { ObjectLocation, asConstant } from '../../../binary/dwarf/location';
import { Scope } from '../../../binary/dwarf/scope';
import { OPTIMISED_OUT, Term, Unavailable, register } from '../../../binary/dwarf/term';
import { typeOf } from '../../../binary/dwarf/types';
import { FunctionFlow } from './flow';
import { alignedPieces } from './go-pieces';
import { isResult } from './go-results';
import { SourcePlace } from './places';
import { locateInPrologue, prologueEnd } from './prologue';

const EVERYWHERE = 2n ** 64n - 1n;

function locationsOf(variable: Die): readonly LocationEntry[] {
  return variable.holderOf(Attribute.location)?.locations(Attribute.location) ?? [];
}

/** The parameters and local variables at a place; of two with one name, the inner. */
export function localsAt(info: DebugInfo, { instance, address }: SourcePlace): Die[] {
  const blocks = [instance.blockAt(address)];
  for (let { parent } = blocks[0]; parent && blocks[blocks.length - 1] !== instance; { parent } = parent) {
    blocks.push(parent);
  }
  // gcc may start a statement just outside the code of its block, where its variables are live all the same.
  const here = info.unitOf(instance.die).rowsIn([{ start: address, end: address + 1n }]);
  const live = ownBlocks(instance)
    .filter((block) => !blocks.includes(block))
    .flatMap((block) =>
      block.variables().filter((die) => {
        const declared = info.declarationOf(die);
        if (!declared || !locationsOf(die).some((entry) => entry.end !== EVERYWHERE && contains([entry], address)))
          return false;
        const rows = info.unitOf(instance.die).rowsIn(block.ranges);
        return here.some(
          ({ file, line, isStatement }) =>
            isStatement &&
            file === declared.file &&
            line > declared.line &&
            rows.some((row) => row.file === file && row.line >= line),
        );
      }),
    );
  const byName = new Map<string | undefined, Die>();
  for (const die of [...blocks.flatMap((block) => block.variables()), ...live]) {
    if (!byName.has(die.name)) byName.set(die.name, die);
  }
  return [...byName.values()];
}

export function ownBlocks(instance: Scope): Scope[] {
  return [instance, ...instance.children.filter((child) => !child.isInlined).flatMap(ownBlocks)];
}

/** In the order of the source, which a copy's own entries need not keep. */
export function parametersOf(instance: Scope): (Die | undefined)[] {
  const variables = instance.variables();
  const { die } = instance;
  const declared = (die.own(Attribute.abstractOrigin) === undefined ? die : die.origins()[1]) ?? die;
  const parameters = declared.children(Tag.formalParameter).filter((each) => !isResult(each));
  return parameters.map(({ name }) => variables.find((each) => each.name === name));
}

export function isDefinition(variable: Die): boolean {
  return (variable.holderOf(Attribute.location) ?? variable.holderOf(Attribute.constValue)) !== undefined;
}

/** Whether a function's variable outlives the call. */
export function isStatic(variable: Die): boolean {
  const [entry] = locationsOf(variable);
  if (!entry) return variable.flag(Attribute.external);
  if (isThreadLocal(entry.expression)) return true;
  const { atom } = entry.expression.at(0) ?? {};
  return entry.end === EVERYWHERE && entry.expression.length === 1 && (atom === Op.addr || atom === Op.addrx);
}

/** The globals and file statics that the place's own unit knows, definitions first. */
export function globalsAt(info: DebugInfo, { instance }: SourcePlace): Die[] {
  // With link-time optimisation, the code is in one unit and its source's statics are in another.
  const units = new Set(instance.die.origins().map((die) => info.unitOf(die)));
  const globals = [...units].flatMap((unit) => info.globalsOf(unit));
  return [...globals.filter(isDefinition), ...globals.filter((die) => !isDefinition(die))];
}

function asTerm(location: ObjectLocation): Term {
  if (location.kind === 'memory') return location.address;
  if (location.kind === 'value') return location.value;
  throw new Unavailable('is in a frame that cannot be found');
}

function frameAt(info: DebugInfo, address: bigint, variable: Die, func?: Scope): Frame {
  const { wordBits } = info;
  const { entries } = variable;
  const unknown = (): never => {
    throw new Unavailable('is in a frame that the file has no unwind information for');
  };
  // The rules for the frame base and the CFA are evaluated without themselves, so that a damaged one cannot recurse.
  const bare: Frame = { wordBits, entries, base: unknown, canonicalAddress: unknown, atEntry: unknown };
  const canonicalAddress = (): Term => asTerm(evaluate(info.frameAddressAt(address) ?? unknown(), bare));
  return {
    ...bare,
    canonicalAddress,
    base() {
      const rule = func?.die.locations(Attribute.frameBase).find((entry) => contains([entry], address)) ?? unknown();
      return asTerm(evaluate(rule.expression, { ...bare, canonicalAddress }));
    },
    atEntry(name, word) {
      if (!func || !FunctionFlow.of(info, func).keeps(name, address)) throw new Unavailable(OPTIMISED_OUT);
      return register(name, word);
    },
  };
}

/** Whether a description holds only once the prologue has made the frame. */
function presumesFrame({ expression, end }: LocationEntry, func: Scope): boolean {
  const { atom } = expression[0];
  if (end === EVERYWHERE) return atom === Op.fbreg || (atom >= Op.breg0 && atom < Op.regx);
  return atom === Op.fbreg && func.die.locations(Attribute.frameBase).at(0)?.expression.at(0)?.atom !== Op.callFrameCfa;
}

/** Throws Unavailable. A global needs no `instance`. */
export function locate(info: DebugInfo, variable: Die, address: bigint, instance?: Scope): ObjectLocation {
  const constant = variable.holderOf(Attribute.constValue)?.own(Attribute.constValue);
  if (typeof constant === 'bigint' || constant instanceof Uint8Array) return asConstant(constant, info.wordBits);
  if (typeof constant === 'string') return asConstant(Buffer.from(`${constant}\0`), info.wordBits);
  const isParameter = variable.tag === Tag.formalParameter;
  const entries = locationsOf(variable).filter(({ expression }) => expression.length > 0);
  // An empty range describes a statement with no instruction. At a function's entry, it has a parameter's first value.
  const atEntry =
    isParameter && address === instance?.entry ? entries.find(({ start }) => start === address) : undefined;
  const entry = atEntry ?? entries.find((each) => contains([each], address));
  if (!entry) throw new Unavailable(OPTIMISED_OUT);
  const func = instance?.outermost;
  const at = (where: bigint): ObjectLocation => evaluate(entry.expression, frameAt(info, where, variable, func));
  const location = at(address);
  if (func && location.kind !== 'memory' && info.unitOf(func.die).die.number(Attribute.language) === Language.go) {
    const isPieced = entry.expression.some(({ atom }) => atom === Op.piece);
    return alignedPieces(location, isPieced, typeOf(variable, info.wordBits), info.wordBits);
  }
  if (!func || location.kind !== 'memory' || !presumesFrame(entry, func)) return location;
  if (isParameter && instance === func) {
    const size = sizeOf(typeOf(variable, info.wordBits), info.wordBits);
    return locateInPrologue(info, func, address, size, (where) => asTerm(at(where))) ?? location;
  }
  const isEarly = address >= func.ranges[0].start && address < prologueEnd(info, func);
  if (isEarly) throw new Unavailable('has no value yet');
  return location;
}
