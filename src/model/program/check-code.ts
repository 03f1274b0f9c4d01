import { WordBits } from '../../support/base/words';
import { registerNumbered } from '../../arch/x86/registers';
import { dataOperandFault } from './check-data';
import { checkDisplay } from './check-display';
import { INSTRUCTIONS } from './instructions';
import { MAX_INSTRUCTIONS } from './machine';
import { demand, demandName, demandNoFault, demandWithin, indexesOf } from './malformed';
import {
  INT64,
  isDataOperand,
  isReference,
  isWithin,
  OperandContext,
  operandRange,
  patternFault,
  registerFault,
  wordRange,
} from './operands';
import { CodeRange, Operation, Probe, Program, isTextView } from './program';

/** Whether an operand that refers to nothing else in the program is a possible one. */
export function hasValidOperand({ op, operand }: Operation, context: OperandContext): boolean {
  const kind = INSTRUCTIONS[op].operand;
  if (kind === 'micro' || isReference(kind) || isDataOperand(kind)) return false;
  if (kind !== 'register') return isWithin(operand, operandRange(kind, context));
  const register = registerNumbered(Number(operand));
  return register !== undefined && registerFault(op, register, context.wordBits) === undefined;
}

/** Handlers and procedures must cover the code once, and end so that control cannot run off them. */
function checkedRanges({ probes, procedures, code }: Program): CodeRange[] {
  const handlers = new Map(
    probes.map(({ handler, constants }, index) => [constants ? `${handler.start} ${handler.end}` : index, handler]),
  );
  const ranges = [
    ...[...handlers.values()].map((handler) => ({ ...handler, last: 'Exit' })),
    ...procedures.map(({ start, end }) => ({ start, end, last: 'Ret' })),
  ].sort((a, b) => a.start - b.start);
  let covered = 0;
  for (const { start, end, last } of ranges) {
    demand(start === covered && end > start && end <= code.length, 'handlers and procedures overlap or leave a gap');
    demand(code[end - 1]?.op === last, `the code at ${start} does not end with "${last.toLowerCase()}"`);
    covered = end;
  }
  demand(covered === code.length, 'there is code outside every handler and procedure');
  return ranges;
}

function checkOperandTables({ procedures, symbols, expressions, patterns = [] }: Program, wordBits: WordBits): void {
  for (const pattern of patterns) demandNoFault(patternFault(pattern), 'a pattern');
  for (const { name } of procedures) demandName(name, "a procedure's name");
  for (const { symbol, offset } of symbols) {
    demandName(symbol, 'a symbol');
    demandWithin(offset, wordRange(wordBits), "a symbol's offset");
  }
  for (const { variable, path } of expressions) {
    demandName(variable, "a variable's name");
    for (const step of path) {
      if (step.kind === 'member') demandName(step.name, "a member's name");
      else demandWithin(step.index, INT64, "an array's index");
    }
  }
}

export function checkCode(program: Program, wordBits: WordBits): void {
  const { code, procedures, symbols, expressions, patterns = [], histograms = [], settings, data } = program;
  demand(code.length <= MAX_INSTRUCTIONS, `there are more than ${MAX_INSTRUCTIONS} instructions`);
  checkOperandTables(program, wordBits);
  const context = { ...settings, wordBits };
  const callable = new Set(procedures.map(({ start }) => BigInt(start)));
  for (const constant of program.probes.flatMap(({ constants = [] }) => constants)) {
    demand(data !== undefined, 'a probe has constants, and the program declares no data area');
    demand(typeof constant !== 'number' || callable.has(BigInt(constant)), 'a constant names no procedure');
  }
  const isValid = (operation: Operation, { start, end }: CodeRange): boolean => {
    const { operand: kind, microcoded } = INSTRUCTIONS[operation.op];
    demand(!microcoded || data !== undefined, 'an instruction needs the data area, and the program declares none');
    if (operation.display) checkDisplay(operation.display);
    if (operation.display || kind === 'display') return operation.display !== undefined && kind === 'display';
    if (data && isDataOperand(kind)) return dataOperandFault(operation, data) === undefined;
    demand(operation.op !== 'Flush' || settings.ring > 0, 'an instruction flushes the ring, and the program has none');
    switch (kind) {
      case 'label':
        return operation.operand >= start && operation.operand < end;
      case 'procedure':
        return callable.has(operation.operand);
      case 'symbol':
        return isWithin(operation.operand, indexesOf(symbols));
      case 'expression':
        if (!isWithin(operation.operand, indexesOf(expressions))) return false;
        return isTextView(expressions[Number(operation.operand)].view) === (operation.op !== 'PushVariable');
      case 'pattern':
        return isWithin(operation.operand, indexesOf(patterns));
      case 'histogram':
        return isWithin(operation.operand, indexesOf(histograms));
      case 'watchpoint': {
        const probe = program.probes[Number(operation.operand)] as Probe | undefined;
        return probe?.location.kind === 'dynamicWatchpoint' && probe.label !== undefined;
      }
      default:
        return hasValidOperand(operation, context);
    }
  };
  for (const range of checkedRanges(program)) {
    for (let index = range.start; index < range.end; index++) {
      const { syntax, stage } = INSTRUCTIONS[code[index].op];
      if (stage !== 'linked' && isValid(code[index], range)) continue;
      const fault = stage === 'linked' ? 'is for the linker alone' : `cannot take the operand ${code[index].operand}`;
      demand(false, `instruction ${index}, "${syntax}", ${fault}`);
    }
  }
}
