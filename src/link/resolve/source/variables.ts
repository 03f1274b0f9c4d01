// `push $expr` at a source place, as a Fetch.
import { remembered } from '../../../support/base/collections';
import { ExpressionError, OptimisedOutError, Variable } from '../../../binary/ctypes/part';
import { Storage } from '../../../binary/ctypes/storage';
import { CType, StaticMember, bare } from '../../../binary/ctypes/types';
import { fetchExpression, suggestName, wholeOf } from '../../../binary/ctypes/walk';
import { Attribute, Tag } from '../../../binary/dwarf/constants';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { Die } from '../../../binary/dwarf/die';
import { orUnavailable } from '../../../binary/dwarf/evaluate';
import { ObjectLocation, storageOf } from '../../../binary/dwarf/location';
import { isNamed } from '../../../binary/dwarf/qualified-name';
import { Scope } from '../../../binary/dwarf/scope';
import { OPTIMISED_OUT, Unavailable, compile } from '../../../binary/dwarf/term';
import { typeOf } from '../../../binary/dwarf/types';
import { Fetch, ValueCode } from '../../../model/program/binding';
import { expressionText, VariableExpression } from '../../../model/program/program';
import { BindError } from '../problem';
import { keptParameter } from './at-return';
import { declaredInClass, definitionOf, meantGlobals, visibleGlobals } from './globals';
import { isResult, resultNamed } from './go-results';
import { globalsAt, isDefinition, isStatic, localsAt, locate, ownBlocks, parametersOf } from './locate';
import { SourcePlace, sourcePlaceAt, placesOfLine } from './places';
import { rustThreadLocals } from './rust-thread-local';
import { Statements } from './statements';

/** How a kind of module computes addresses at run time. */
export interface Addressing {
  /** Gives the address of data at a link-time address. */
  ofData(address: bigint): Fetch;
  /** Gives the address of a variable that the debug information only declares. */
  ofSymbol(name: string): Fetch | undefined;
  /** Where a result of the Go function is at its return. */
  ofResult?(result: Die, func: Scope): ObjectLocation;
  /** Where a parameter of the function is at its entry, if it is Go's and its convention tells. */
  ofParameter?(parameter: Die, func: Scope): ObjectLocation | undefined;
  /** Adapts the code for a pointer that is kept from the entry at this address, if the stack can move meanwhile. */
  ofKeptPointer?(code: ValueCode, entry: bigint): ValueCode;
  /** Gives the address of the variable at an offset in the module's thread-local block. */
  ofThreadLocal?(offset: bigint, name?: string): Fetch;
}

/** Where a handler runs. In a return probe `address` is the function's entry. */
export interface ValueSite {
  readonly address: bigint;
  /** Absent for a bare address, which sees the variables of every function and inlined copy that it lies in. */
  readonly instance?: Scope;
  readonly isReturn?: boolean;
}

const LISTED_LINES = 12;

/** A search tries every line of the function, and many probes may lack the same variable. */
const availability = new WeakMap<Scope, Map<string, string>>();

export function undescribed(info: DebugInfo, address: bigint): BindError {
  const message = `no debug information describes the code at ${info.describe(address)}`;
  return new BindError(message, info.whyIncomplete() ?? 'build its source file with -g');
}

export class VariableBinder {
  constructor(
    private readonly info: DebugInfo,
    private readonly addressing: Addressing,
  ) {}

  /** Throws Unavailable. */
  variable(die: Die, address: bigint, instance?: Scope): Variable {
    const { info, addressing } = this;
    let type = typeOf(die, info.wordBits);
    if (!isDefinition(die) && die.flag(Attribute.external)) {
      const defined = definitionOf(info, die);
      if (defined) return this.variable(defined, address);
      const fetch = addressing.ofSymbol(die.text(Attribute.linkageName) ?? die.name ?? '');
      if (!fetch) throw new Unavailable('is declared but not used by this module, so it has no address');
      return { type, storage: { kind: 'memory', address: fetch }, locateStatic: this.locateStatic };
    }
    let location = this.byConvention(die, address, instance) ?? locate(info, die, address, instance);
    const pointer = bare(type);
    if (location.kind === 'pointerTo' && pointer.kind === 'pointer') {
      // As an array, what it points to can still be reached with `->` and `[n]`.
      type = { kind: 'array', pointer, element: () => pointer.target() };
      location = locate(info, this.concrete(die.entries.at(location.target), instance), address, instance);
    }
    const inThread = (at: bigint): Fetch | undefined => addressing.ofThreadLocal?.(at, die.name);
    const storage = storageOf(location, (term) =>
      compile(term, info.wordBits, (at) => addressing.ofData(at), inThread),
    );
    if (!storage) throw new Unavailable(OPTIMISED_OUT);
    return { type, storage, locateStatic: this.locateStatic };
  }

  private byConvention(die: Die, address: bigint, instance?: Scope): ObjectLocation | undefined {
    if (!instance || instance.isInlined || address !== instance.entry || die.tag !== Tag.formalParameter)
      return undefined;
    return isResult(die) ? this.addressing.ofResult?.(die, instance) : this.addressing.ofParameter?.(die, instance);
  }

  private readonly locateStatic = (member: StaticMember): Storage => {
    const name = member.qualifiedName();
    const die = this.info.globalsNamed(`::${name}`).at(0) ?? declaredInClass(this.info, `::${name}`).at(0);
    const found = die && orUnavailable(() => this.variable(die, 0n));
    if (found && !(found instanceof Unavailable)) return found.storage;
    throw new ExpressionError(`the static member ${name} ${found?.message ?? 'is not defined in this module'}`);
  };

  /** The copy, in the code around an instance, of a variable that may be an abstract one. */
  private concrete(variable: Die, instance?: Scope): Die {
    for (let scope = instance; scope && !isDefinition(variable); scope = scope.parent) {
      const copy = scope.variables().find((each) => each.origins().includes(variable));
      if (copy) return copy;
    }
    return variable;
  }

  private global(name: string, site: ValueSite): Die | undefined {
    const { instance, address } = site;
    const inUnit = instance ? globalsAt(this.info, { instance, address }).filter((die) => isNamed(die, name)) : [];
    const visible = visibleGlobals(inUnit, name, instance?.die);
    // What the unit has in some other namespace may lose to a global that it does not use.
    const meant =
      visible.length > 0 ? visible : meantGlobals([...inUnit, ...this.info.globalsNamed(name)], name, instance?.die);
    const own = meant.find((die) => inUnit.includes(die));
    if (own && (isDefinition(own) || own.flag(Attribute.external))) return own;
    const defined = this.info.globalsNamed(name);
    if (own) return defined.find((die) => die.origins().includes(own)) ?? own;
    const all = meantGlobals(defined.length > 0 ? defined : declaredInClass(this.info, name), name, instance?.die);
    const external = all.find((die) => die.flag(Attribute.external));
    if (external || all.length <= 1) return external ?? all.at(0);
    throw new BindError(`$${name} is a static variable of ${all.length} other files, and of none here`);
  }

  private rustThreadLocal(name: string): Die | undefined {
    const found = rustThreadLocals(this.info, name);
    if (found.length <= 1) return found.at(0);
    throw new BindError(`${found.length} modules have a thread-local $${name}`, `write $MODULE::${name}`);
  }

  private find(name: string, site: ValueSite): { die: Die; instance?: Scope } {
    const { address } = site;
    const innermost = site.instance ?? sourcePlaceAt(this.info, address)?.instance;
    const isAtCall = innermost && !innermost.isInlined && address === innermost.entry;
    const result = isAtCall && resultNamed(name, innermost, site.isReturn);
    if (result) return { die: result, instance: innermost };
    for (let instance = innermost; instance; instance = site.instance ? undefined : instance.parent?.instance) {
      const die = localsAt(this.info, { instance, address }).find((each) => each.name === name);
      if (die) return { die, instance };
    }
    const global = this.global(name, { address, instance: innermost }) ?? this.rustThreadLocal(name);
    if (global) return { die: global };
    const instance = innermost;
    if (!instance) throw undescribed(this.info, address);
    if (ownBlocks(instance).some((block) => block.variables().some((each) => each.name === name))) {
      const hint = this.whereAvailable({ variable: name, path: [], view: 'text' }, instance);
      throw new BindError(`$${name} is not in scope at ${this.describe({ instance, address })}`, hint);
    }
    const names = localsAt(this.info, { instance, address }).flatMap((each) => each.name ?? []);
    throw new BindError(`${instance.name} has no variable "${name}"`, suggestName(name, names, 'variables'));
  }

  private describe({ address, instance }: SourcePlace): string {
    const where = this.info.describe(address);
    return instance.isInlined ? `${where}, in the copy of ${instance.name} inlined there` : where;
  }

  /** Throws Unavailable if the variable, or the part of it that is wanted, is not there. */
  private fetch(die: Die, expression: VariableExpression, address: bigint, instance?: Scope): Fetch {
    const variable = this.variable(die, address, instance);
    try {
      return fetchExpression(variable, expression, this.info.wordBits);
    } catch (error) {
      if (!(error instanceof ExpressionError) || variable.storage.kind === 'memory') throw error;
      // If it is wrong in memory too, the expression is at fault.
      const inMemory: Variable = {
        ...variable,
        type: typeOf(die, this.info.wordBits),
        storage: { kind: 'memory', address: [] },
      };
      fetchExpression(inMemory, expression, this.info.wordBits);
      throw error instanceof OptimisedOutError || bare(variable.type).kind !== bare(inMemory.type).kind
        ? new Unavailable(OPTIMISED_OUT)
        : error;
    }
  }

  private whereAvailable(expression: VariableExpression, instance: Scope): string {
    const known = remembered(availability, instance, () => new Map<string, string>());
    return remembered(known, expressionText(expression), () => this.searchAvailable(expression, instance));
  }

  private searchAvailable(expression: VariableExpression, instance: Scope): string {
    const { info } = this;
    const declared = info.declarationOf(instance.die);
    const isReadable = (place: SourcePlace): boolean => {
      const die = localsAt(this.info, place).find(({ name }) => name === expression.variable);
      const attempt = die && orUnavailable(() => this.fetch(die, expression, place.address, instance));
      return attempt !== undefined && !(attempt instanceof Unavailable);
    };
    const lines: string[] = [];
    for (const line of Statements.of(info, instance).linesOf(instance)) {
      if (line.file !== declared?.file || line.line < declared.line) continue;
      if (lines.length === LISTED_LINES) return `it is available at ${lines.join(', ')}, ...`;
      const places = placesOfLine(info, { ...line, instance });
      if (places.length > 0 && places.every(isReadable)) lines.push(`${instance.name}:${line.line - declared.line}`);
    }
    if (lines.length > 0) return `it is available at ${lines.join(', ')}`;
    const rows = info.unitOf(instance.die).rowsIn(instance.ranges);
    const row = rows.find(({ address }) => isReadable({ address, instance }));
    if (row) return `it is available at no line's start, but at ${this.describe({ address: row.address, instance })}`;
    return `it is available nowhere in ${instance.name}; build with less optimisation, such as -Og`;
  }

  private explained(die: Die, expression: VariableExpression, address: bigint, instance?: Scope): Fetch {
    try {
      return this.fetch(die, expression, address, instance);
    } catch (error) {
      if (error instanceof ExpressionError) throw new BindError(error.message, error.hint);
      if (!(error instanceof Unavailable)) throw error;
      const complaint = `${expressionText(expression)} ${error.message}`;
      if (!instance) throw new BindError(complaint);
      const message = `${complaint} at ${this.describe({ address, instance })}`;
      throw new BindError(message, this.whereAvailable(expression, instance));
    }
  }

  private atReturn(die: Die, expression: VariableExpression, address: bigint, instance: Scope): ValueCode {
    this.explained(die, expression, address, instance);
    const parameter = wholeOf(this.variable(die, address, instance), expression.variable);
    const follow = (code: ValueCode): ValueCode => this.addressing.ofKeptPointer?.(code, address) ?? code;
    return keptParameter(parameter, expression, this.info.wordBits, follow);
  }

  /** The type of what the name means there, and its address if it is in memory. Throws a BindError. */
  declared(name: string, site: ValueSite): { type: CType; address?: Fetch } {
    const { die, instance } = this.find(name, site);
    const found = orUnavailable(() => this.variable(die, site.address, instance));
    const storage = found instanceof Unavailable ? undefined : found.storage;
    return { type: typeOf(die, this.info.wordBits), address: storage?.kind === 'memory' ? storage.address : undefined };
  }

  /** Throws a BindError. */
  value(expression: VariableExpression, site: ValueSite): ValueCode {
    const { die, instance } = this.find(expression.variable, site);
    if (site.isReturn && instance && !isResult(die)) {
      if (die.tag === Tag.formalParameter) return this.atReturn(die, expression, site.address, instance);
      if (!isStatic(die)) {
        const message = `$${expression.variable} is a local variable, and is gone when ${instance.name} returns`;
        throw new BindError(message, this.whereAvailable(expression, instance));
      }
    }
    return { fetch: this.explained(die, expression, site.address, instance) };
  }

  /** `push arg` where no calling convention holds: in an inlined copy, or a clone with other parameters. */
  argument(number: number, site: ValueSite & SourcePlace): ValueCode {
    return this.value({ variable: this.argumentName(number, site), path: [] }, site);
  }

  /** The name of the parameter that such an argument stands for. */
  argumentName(number: number, site: SourcePlace): string {
    const { wordBits } = this.info;
    const parameters = parametersOf(site.instance).filter(
      (die) => !die || bare(typeOf(die, wordBits)).kind !== 'float',
    );
    const isWord = (die?: Die): boolean => {
      const type = die && bare(typeOf(die, wordBits));
      return type?.kind === 'pointer' || (type?.kind === 'integer' && type.size * 8 <= wordBits);
    };
    const variable = parameters.at(number - 1)?.name;
    if (variable === undefined || !parameters.slice(0, number).every(isWord)) {
      const message = `argument ${number} cannot be told at ${this.describe(site)}, where no calling convention holds`;
      throw new BindError(message, 'name the parameter, as in "push $name"');
    }
    return variable;
  }
}
