// The Program of one module: a short handler for each place or family of places, which calls shared procedures.
import { append, remembered } from '../../../support/base/collections';
import { DATA_DEFAULTS, DATA_RANGES, Declaration, RunError } from '../../../model/program/data';
import { Position, errorAt } from '../../../model/program/diagnostic';
import { Exception, MAX_INSTRUCTIONS } from '../../../model/program/machine';
import { CodeRange, Instruction, PLAIN_PROBE, Probe, Program } from '../../../model/program/program';
import { FORCED_VALUE, IS_FORCED, forcesReturn } from '../forced-return';
import { Inference } from '../infer';
import { Action, GlobalVariable, Handler, PlaceConstants, Routine, TargetCode, Tree, keyTypeOf, visit } from '../ir';
import { Limits } from '../limits';
import { Callee, Code, Label, Line, Table, UnitTables, emitTarget } from './code';
import { dispatch } from './dispatch';
import { positionText, writeProcedure } from './procedure';

const LOG_MAX = 8192;
const STRING_STACK_BYTES = 96 << 10;
/** A host handler may sort large arrays; in the kernel the engine cuts this down to what eBPF allows. */
const STEP_MAX = Number(DATA_RANGES.stepMax[1]);

/** What all units of one script share, once its types are known. */
interface TypedScript {
  readonly types: Inference;
  readonly globals: readonly GlobalVariable[];
  readonly declarations: readonly Declaration[];
  readonly limits: Limits;
  bodyOf(routine: Routine): Action;
}

class UnitWriter implements UnitTables {
  readonly types: Inference;
  readonly declarations: readonly Declaration[];
  readonly stringMax: number;
  readonly texts = new Table<string>();
  readonly symbols: UnitTables['symbols'] = new Table();
  readonly expressions: UnitTables['expressions'] = new Table();
  readonly pins: UnitTables['pins'] = new Table();
  readonly callees: Callee[] = [];
  private readonly indexes: Map<GlobalVariable, number>;
  private readonly routines = new Map<Routine, Callee>();
  private readonly bodies = new Map<string, Callee>();
  private readonly procedures = new Map<Action, Callee>();
  private readonly tables = new Map<Action, PlaceConstants[]>();

  constructor(private readonly script: TypedScript) {
    ({ types: this.types, declarations: this.declarations } = script);
    this.stringMax = script.limits.MAXSTRINGLEN;
    this.indexes = new Map(script.globals.map((global, index) => [global, index]));
  }

  indexOf(global: GlobalVariable): number {
    return this.indexes.get(global) ?? -1;
  }

  calleeOf(routine: Routine): Callee {
    const known = this.routines.get(routine);
    if (known) return known;
    // It is registered before it is written, so that it can call itself.
    const callee = this.newCallee(routine.name);
    this.routines.set(routine, callee);
    const result = routine.hasResult ? keyTypeOf(routine.result) : undefined;
    callee.lines = writeProcedure({ ...routine, result, body: this.script.bodyOf(routine) }, this);
    return callee;
  }

  /** Runs the handlers in turn. An error that nothing catches is reported, and ends the script. */
  stub(handlers: readonly Handler[]): Line[] {
    const [{ at, place }] = handlers;
    const { MAXACTION, MAXACTION_INTERRUPTIBLE } = this.script.limits;
    const isHost = place.module.type === 'host';
    const code = new Code(at);
    const done = new Label();
    const failures = new Map<Position, Label>();
    const run = (handler: Handler): void => {
      const failed = remembered(failures, handler.at, () => new Label());
      if (!isHost) code.emitAll('Stopped', ['Jt', done]);
      code.emitAll(['Push', isHost ? MAXACTION_INTERRUPTIBLE : MAXACTION], 'Mark');
      code.emitAll(['Sx', failed], ['Call', this.procedureOf(handler)], ['Ros', 2]);
    };
    const push = (word: TargetCode): void =>
      word.forEach((step) => step.op !== 'computed' && emitTarget(code, this, step));
    dispatch({ code, run, push }, handlers);
    this.returnIfForced(code, handlers, done);
    code.place(done);
    code.emit('Finish');
    for (const [where, failed] of failures) {
      code.place(failed);
      code.emitAll(['PushSbpN', -2], 'Leave', ['Call', this.reporter(where)], 'Finish');
    }
    code.emit('Exit');
    return code.lines;
  }

  /** The constants that these handlers of one place read. */
  constantsOf(handlers: readonly Handler[]): (string | bigint | Callee)[] {
    const constants: (string | bigint | Callee)[] = [];
    for (const { at, place, body } of handlers) {
      for (const { first, byPlace } of remembered(this.tables, body, () => this.tablesIn(body))) {
        while (constants.length < first) constants.push('');
        for (const [index, each] of (byPlace.get(place) ?? []).entries()) {
          constants[first + index] = typeof each === 'object' ? this.fetcher(at, each) : each;
        }
      }
    }
    return constants;
  }

  /** Only those that pruning has left, since a place must have every variable that its constants read. */
  private tablesIn(body: Action): PlaceConstants[] {
    const tables = new Set<PlaceConstants>();
    this.visitWithCallees([body], (node) => node.kind === 'raw' && node.constants && tables.add(node.constants));
    return [...tables];
  }

  private returnIfForced(code: Code, handlers: readonly Handler[], otherwise: Label): void {
    const calls: Position[] = [];
    const bodies = handlers.map(({ body }) => body);
    this.visitWithCallees(bodies, (node) => forcesReturn(node) && calls.push(node.at));
    if (calls.length === 0) return;
    code.emitAll(['PushSbpN', IS_FORCED], ['Jf', otherwise], ['PushSbpN', FORCED_VALUE]);
    code.lines.push({ op: 'Return', operand: 0n, at: calls[0] });
  }

  private visitWithCallees(starts: readonly Action[], see: (node: Tree) => unknown): void {
    const bodies = new Set(starts);
    for (const each of bodies) {
      visit(each, (node) => {
        if (node.kind === 'call') bodies.add(this.script.bodyOf(node.routine));
        see(node);
      });
    }
  }

  private fetcher(at: Position, word: TargetCode): Callee {
    const code = new Code(at);
    for (const step of word) if (step.op !== 'computed') emitTarget(code, this, step);
    code.emit('Ret');
    return this.shared('value', code.lines);
  }

  private newCallee(name: string, lines: Line[] = []): Callee {
    const callee = new Callee(`${name.replace(/\W/g, '_').toLowerCase()}_${this.callees.length}`, lines);
    this.callees.push(callee);
    return callee;
  }

  /** Gives one procedure for identical code, so that many places can share it. */
  private shared(name: string, lines: Line[]): Callee {
    const operandText = ({ operand }: Line): unknown =>
      operand instanceof Label ? operand.index : operand instanceof Callee ? operand.name : operand;
    const key = lines.map((line) => `${line.op} ${operandText(line)}`).join();
    return remembered(this.bodies, key, () => this.newCallee(name, lines));
  }

  private procedureOf({ at, body }: Handler): Callee {
    return remembered(this.procedures, body, () =>
      this.shared('probe', writeProcedure({ at, parameters: [], body }, this)),
    );
  }

  /** Reports an uncaught error. The message gets the probe's position, unless the script threw the error itself. */
  private reporter(at: Position): Callee {
    const code = new Code(at);
    const [located, end] = [new Label(), new Label()];
    const format = (text: string): number => this.texts.indexOf(text);
    code.emitAll('PushX', ['Push', Exception.RUN_ERROR], 'Eq');
    code.emitAll('Xchg', ['Push', RunError.Thrown], 'Eq');
    code.emitAll('And', 'StrError', ['Jf', located]);
    code.emitAll(['PrintError', format('%s')], ['Jmp', end]);
    code.place(located);
    code.emit('PrintError', format(`%s, in the probe at ${positionText(at).replaceAll('%', '%%')}`));
    code.place(end);
    code.emitAll('Stop', 'Ret');
    return this.shared('report', code.lines);
  }
}

function byPlace(handlers: readonly Handler[]): Handler[][] {
  const places = new Map<string | Handler, Handler[]>();
  for (const handler of handlers) {
    // Host handlers never share a probe: the host checks between them whether the script has stopped.
    const key = handler.place.module.type === 'host' ? handler : handler.place.locationText;
    append(places, key, handler);
  }
  return [...places.values()];
}

/** One stub for all the places whose handlers have the same bodies, and for each place the index of its stub. */
function stubsFor(places: readonly Handler[][], writer: UnitWriter): { stubs: Line[][]; indexes: number[] } {
  const stubs: Line[][] = [];
  const [ids, known] = [new Map<Action, number>(), new Map<string, number>()];
  const indexes = places.map((handlers) => {
    const key = handlers.map(({ body }) => remembered(ids, body, () => ids.size)).join();
    return remembered(known, key, () => stubs.push(writer.stub(handlers)) - 1);
  });
  return { stubs, indexes };
}

function layOut(
  pieces: readonly (readonly Line[])[],
  callees: readonly Callee[],
): { code: Instruction[]; ranges: CodeRange[]; starts: ReadonlyMap<Callee, number> } {
  let end = 0;
  const ranges = pieces.map(({ length }) => ({ start: end, end: (end += length) }));
  const starts = new Map(
    callees.map((callee, index) => [callee, ranges[ranges.length - callees.length + index].start]),
  );
  const resolve = (operand: Line['operand'], piece: number): bigint => {
    if (operand instanceof Label) return BigInt(ranges[piece].start + operand.index);
    return operand instanceof Callee ? BigInt(starts.get(operand) ?? -1) : operand;
  };
  const code = pieces.flatMap((lines, piece) =>
    lines.map((line) => ({ ...line, operand: resolve(line.operand, piece) })),
  );
  return { code, ranges, starts };
}

/** The handlers must all belong to one module. */
export function writeUnit(handlers: readonly Handler[], script: TypedScript): Program {
  const [first] = handlers;
  const writer = new UnitWriter(script);
  const places = byPlace(handlers);
  const { stubs, indexes } = stubsFor(places, writer);
  const constants = places.map((here) => writer.constantsOf(here));
  const { callees, stringMax, declarations } = writer;
  const { code, ranges, starts } = layOut([...stubs, ...callees.map(({ lines }) => lines)], callees);
  if (code.length > MAX_INSTRUCTIONS) {
    throw errorAt(
      first.at,
      `the probes of ${first.place.module.name} need more than ${MAX_INSTRUCTIONS} instructions`,
      'narrow the wildcards',
    );
  }
  const probes = places.map(([{ at, place }], index): Probe => {
    const { location, locationText } = place;
    const own = constants[index].map((each) => (each instanceof Callee ? (starts.get(each) ?? -1) : each));
    const handler = ranges[indexes[index]];
    const scope = place.within && { within: { at, ...place.within } };
    const probe = { at, location, locationText, opcode: 'any', settings: PLAIN_PROBE, handler, ...scope } as const;
    return own.length > 0 || stubs.length < places.length ? { constants: own, ...probe } : probe;
  });
  const stringSlots = Math.max(
    48,
    Math.min(Math.floor(STRING_STACK_BYTES / stringMax), Number(DATA_RANGES.stringSlots[1])),
  );
  return {
    module: { ...first.place.module, at: first.at },
    settings: {
      id: 0,
      vars: 0,
      gvars: 0,
      jmpMax: 65535,
      logMax: LOG_MAX,
      exLogMax: 0,
      heapMax: 0,
      ring: 0,
      autoStackTrace: false,
    },
    groups: [],
    types: [],
    probes,
    procedures: callees.map(({ name }, index) => ({ name, ...ranges[stubs.length + index] })),
    code,
    symbols: writer.symbols.items,
    expressions: writer.expressions.items,
    data: {
      ...DATA_DEFAULTS,
      stringMax,
      stringSlots,
      stepMax: STEP_MAX,
      declarations,
      texts: writer.texts.items,
      pins: writer.pins.items,
    },
  };
}
