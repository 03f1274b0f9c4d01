// From handlers in the tree IR to one Program for each module. Every front end shares these passes.
import { append, remembered } from '../../support/base/collections';
import { UserError } from '../../support/base/errors';
import { declarationFault, sizeFault } from '../../model/program/check-data';
import { Declaration, MAX_DECLARATIONS } from '../../model/program/data';
import { Diagnostics } from '../../model/program/diagnostic';
import { parseDouble } from '../../model/program/floats';
import { Program } from '../../model/program/program';
import { Floats } from './floats';
import { writeUnit } from './generate/unit';
import { Inference } from './infer';
import { Action, GlobalVariable, Handler, Local, Routine, bytesOf, keyTypeOf } from './ir';
import { Limits } from './limits';
import { withAnswers } from './printed-only';
import { Pruner } from './prune';
import { GlobalUsage, UserSource, warnOfUnsetLocals } from './usage';

function settingOf({ definition: { name }, keys = [], cell }: GlobalVariable, text: string): bigint | string {
  if (keys.length > 0 || cell.type === 'statistic')
    throw new UserError(`-G ${name}: only a single number or string can be set`);
  if (cell.type === 'string') return bytesOf(text);
  const [, sign, digits] = /^([-+]?)(0x[\da-f]+|0[0-7]*|[1-9]\d*)$/i.exec(text) ?? [];
  if (digits === undefined && /[.e]/i.test(text) && parseDouble(text) !== undefined)
    throw new UserError(`-G ${name}: the global is an integer; for a floating-point one, write "global ${name} = 0.0"`);
  if (digits === undefined) throw new UserError(`-G ${name}: the global is a number, and "${text}" is not`);
  return BigInt.asIntN(64, BigInt(digits.replace(/^0(?=\d)/, '0o')) * (sign === '-' ? -1n : 1n));
}

/** The globals as variables of the data area. `settings` are the initial values given with `-G`. */
function declare(
  globals: readonly GlobalVariable[],
  settings: ReadonlyMap<string, string>,
  limits: Limits,
  problems: Diagnostics,
  floats: Floats | undefined,
): Declaration[] {
  const taken = new Set<string>();
  return globals.map((global, index) => {
    const { definition, cell, histogram, keys = [] } = global;
    const setting = global.isInternal ? undefined : settings.get(definition.name);
    const stored = floats?.storedBy(global);
    const initial =
      floats?.initialOf(global, setting) ??
      (setting === undefined ? definition.initial?.value : settingOf(global, setting));
    // Private globals of two files may have one name.
    const name = taken.has(definition.name) ? `${definition.name}$${index}` : definition.name;
    taken.add(name);
    const declaration: Declaration = {
      name,
      keys: keys.map(keyTypeOf),
      value: cell.type ?? 'number',
      size: keys.length === 0 ? 1 : Number(definition.size ?? limits.MAXMAPENTRIES),
      wraps: definition.wraps && keys.length > 0,
      histogram,
      ...(stored && { floats: stored }),
      initial: typeof initial === 'string' ? initial.split('\0')[0].slice(0, limits.MAXSTRINGLEN - 1) : initial,
    };
    const fault = declarationFault(declaration);
    if (fault) problems.error(definition.at, fault);
    return declaration;
  });
}

export class TreeCompiler {
  readonly pruner = new Pruner();
  readonly usage = new GlobalUsage();
  readonly types: Inference;
  readonly handlers: Handler[] = [];
  private readonly checked = new Set<Action>();
  private readonly bodies = new Map<Routine, Action>();

  constructor(
    private readonly source: UserSource,
    private readonly problems: Diagnostics,
  ) {
    this.types = new Inference(problems, this.bodyOf);
  }

  /** Infers the types of the handler and of all that it calls. Handlers of one place run in the order of adding. */
  add(handler: Handler): void {
    this.handlers.push(handler);
    if (this.checked.has(handler.body)) return;
    this.checked.add(handler.body);
    this.types.check(handler.body);
    this.noteUsage(handler.body, []);
  }

  /** Throws if the handlers have an error. `settings` gives globals their initial values, as `-G` does. */
  generate(limits: Limits, settings: ReadonlyMap<string, string> = new Map()): Program[] {
    const { types, problems } = this;
    const globals = [...types.globals];
    if (globals.length > MAX_DECLARATIONS) throw new UserError(`the script has more than ${MAX_DECLARATIONS} globals`);
    const declarations = declare(globals, settings, limits, problems, types.floats);
    problems.check();

    const byModule = new Map<string, Handler[]>();
    for (const handler of this.handlers) {
      const { type, name } = handler.place.module;
      append(byModule, `${type} ${name}`, handler);
    }
    const script = { types, globals, declarations, limits, bodyOf: withAnswers(this.handlers, this.bodyOf) };
    const units = [...byModule.values()].map((handlers) => writeUnit(handlers, script));
    const fault = units[0].data && sizeFault(units[0].data);
    if (fault) throw new UserError(fault);
    return units;
  }

  private readonly bodyOf = (routine: Routine): Action =>
    remembered(this.bodies, routine, () => {
      const body = this.pruner.prune(routine.body);
      this.noteUsage(body, routine.parameters);
      return body;
    });

  private noteUsage(body: Action, parameters: readonly Local[]): void {
    this.usage.note(body);
    warnOfUnsetLocals(body, parameters, this.source, this.problems);
  }
}
