import { WordBits } from '../../support/base/words';
import {
  Binding,
  BoundPlace,
  BoundValue,
  Fetch,
  MAX_COMPANIONS,
  isCallerRole,
  isScopeRole,
  savedWords,
} from './binding';
import { hasValidOperand } from './check-code';
import { checkDisplay } from './check-display';
import { fp } from './floats';
import { INSTRUCTIONS } from './instructions';
import { isEvent, isReturn } from './location';
import { demand, demandName, demandWithin, indexesOf } from './malformed';
import { LOCATION_RANGES, operandRange, Range, WATCH_LENGTHS, wordRange } from './operands';
import { Program, isTextView } from './program';
import { stackEffect } from './stack-effect';

const MAX_FETCH_LENGTH = 1024;
const MAX_INSTRUCTION_BYTES = 15;

/** What a Fetch may hold: nothing that jumps, logs, writes, or reaches under the words that it pushed. */
const READING = new Set<string>(
  `Nop Push PushAddress PushEvent Add Sub Mul And Or Xor Neg Div Idiv RolN Rol RorN Ror ShlN Shl ShrN Shr
   PblN Pbl PbrN Pbr PzlN Pzl PzrN Pzr Xchg DupN Ros PushTspN PopTspN CopyTspN
   PushR PushU PushMem8 PushMem16 PushMem32 PushMem64 Seg2lin PushTask PushProcid PushTime`.split(/\s+/),
);

interface FetchContext {
  readonly wordBits: WordBits;
  /** It runs at a tracepoint, whose record `PushEvent` gives. */
  readonly hasEvent?: boolean;
  /** Words on the stack when it starts. */
  readonly given?: number;
  readonly leastLeft?: number;
  readonly mostLeft?: number;
  readonly mayCheckIndex?: boolean;
  readonly mayUseFloats?: boolean;
}

function checkFetch(fetch: Fetch, context: FetchContext, what: string): void {
  const { wordBits, hasEvent = false, given = 0, leastLeft = 1, mostLeft = leastLeft } = context;
  demand(fetch.length <= MAX_FETCH_LENGTH, `the code for ${what} is longer than ${MAX_FETCH_LENGTH} instructions`);
  let depth = given;
  for (const operation of fetch) {
    const { syntax, operand: kind } = INSTRUCTIONS[operation.op];
    const fault = `the code for ${what} cannot hold "${syntax}"${kind === 'none' ? '' : ` with ${operation.operand}`}`;
    const isArithmetic =
      operation.op === 'Fp' && operation.operand !== fp('parse').operand && context.mayUseFloats === true;
    const isAllowed =
      READING.has(operation.op) || isArithmetic || (operation.op === 'CheckIndex' && context.mayCheckIndex === true);
    demand(isAllowed && !operation.display && hasValidOperand(operation, { wordBits, vars: 0, gvars: 0 }), fault);
    demand(hasEvent || operation.op !== 'PushEvent', fault);
    const [pops, pushes] = stackEffect(operation, wordBits);
    demand(pops <= depth && (kind !== 'slot' || (operation.operand >= 0 && operation.operand < depth)), fault);
    depth += pushes - pops;
  }
  demand(depth >= leastLeft && depth <= mostLeft, `the code for ${what} leaves ${depth} words`);
}

function checkValue(
  { op, operand, atEntry, fetch }: BoundValue,
  program: Program,
  context: FetchContext,
  place: string,
): void {
  const { wordBits, hasEvent } = context;
  const kind = INSTRUCTIONS[op].operand;
  const argument = operandRange(kind === 'argument' || kind === 'floatSource' ? kind : 'none', {
    wordBits,
    vars: 0,
    gvars: 0,
  });
  const what = `a value of ${place}`;
  demandWithin(operand, kind === 'expression' ? indexesOf(program.expressions) : argument, `the operand of ${what}`);
  const saved = savedWords({ op, atEntry }, wordBits);
  if (atEntry) checkFetch(atEntry, { wordBits, hasEvent, leastLeft: saved }, what);
  const body = {
    wordBits,
    hasEvent,
    given: saved,
    mayCheckIndex: true,
    mayUseFloats: wordBits === 64 && program.data !== undefined,
  };
  if (op !== 'PushVariable' || !isTextView(program.expressions[operand].view)) {
    return checkFetch(
      fetch,
      { ...body, mostLeft: op === 'PushVariable' || op === 'PushDouble' ? 64 / wordBits : 1 },
      what,
    );
  }
  const { op: last, display } = fetch.at(-1) ?? {};
  demand(last === 'StrShow' && display !== undefined, `the code for ${what} does not end with a display`);
  checkDisplay(display);
  checkFetch(fetch.slice(0, -1), { ...body, leastLeft: display.inputs }, what);
}

function checkPlace(place: BoundPlace, name: string, program: Program, { wordBits, companions = [] }: Binding): void {
  const addresses: Range = wordRange(64);
  demandWithin(place.probe, indexesOf(program.probes), `the probe of ${name}`);
  demandName(place.name, `the name of ${name}`);
  if (place.symbol !== undefined) demand(/^[!-~]+$/.test(place.symbol), `the symbol of ${name} has an impossible name`);
  demandWithin(place.address, addresses, `the address of ${name}`);
  demandWithin(place.semaphore ?? 0n, addresses, `the semaphore of ${name}`);
  demandWithin(place.opcode ?? 0, LOCATION_RANGES.opcode, `the opcode of ${name}`);
  if (place.refusal) demandName(place.refusal.cause, `the refusal of ${name}`);
  else demand(WATCH_LENGTHS.includes(place.length ?? 1), `${name} watches ${place.length} bytes`);
  const { location, within } = program.probes[place.probe];
  for (const { role, address, bytes, companion } of place.sites) {
    if (isScopeRole(role))
      demand(
        within !== undefined && program.module.type === 'user',
        `${name} has a site for "within", but no use for it`,
      );
    else demand(role === 'hit' || isReturn(location), `${name} has a site of a return probe, but is not one`);
    demand(
      companion === undefined || ((isScopeRole(role) || isCallerRole(role)) && companion < companions.length),
      `a site of ${name} is in an impossible file`,
    );
    demandWithin(address, addresses, `the address of a site of ${name}`);
    demand(bytes.length <= MAX_INSTRUCTION_BYTES, `an instruction of ${name} is ${bytes.length} bytes long`);
  }
  const isInCode = ['instruction', 'return', 'line', 'pattern'].includes(location.kind);
  demand(
    !place.goroutine || (isInCode && program.module.type === 'user' && wordBits === 64),
    `${name} cannot be in Go`,
  );
  const hasEvent = isEvent(location);
  for (const value of place.values) {
    demand(!value.atEntry || isReturn(location), `${name} saves a value at entry, but is not a return probe`);
    checkValue(value, program, { wordBits, hasEvent }, name);
  }
}

export function checkBinding(binding: Binding, program: Program): void {
  const { name, wordBits, places, symbols, companions = [] } = binding;
  const { type } = program.module;
  demandName(name, "the module's name");
  const isPossible = {
    user: name.startsWith('/'),
    kernel: name === 'kernel',
    kmod: /^[\w.-]+$/.test(name),
    host: name === program.script,
  };
  demand(isPossible[type], `a module of type ${type} cannot be named "${name}"`);
  for (const each of [binding, ...companions]) {
    demand(/^(?:sha256:)?[\da-f]*$/.test(each.buildId), 'the build-id is not hexadecimal');
  }
  demand(companions.length <= MAX_COMPANIONS, `"within" names more than ${MAX_COMPANIONS} other files`);
  for (const companion of companions) {
    demandName(companion.name, "a companion's name");
    demand(type === 'user' && companion.name.startsWith('/'), `a companion cannot be named "${companion.name}"`);
  }
  places.forEach((place, index) => checkPlace(place, `place ${index + 1}`, program, binding));
  demand(symbols.length === program.symbols.length, 'the symbols and their addresses differ in number');
  for (const fetch of symbols) if (fetch.length > 0) checkFetch(fetch, { wordBits }, 'a symbol');
}
