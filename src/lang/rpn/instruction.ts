// Parses one instruction and checks its operand.
import { ByteString } from '../../model/program/data';
import { ERRNO_NAMES, errnoNamed } from '../../model/program/errno';
import { InstructionName, INSTRUCTIONS, OperandKind } from '../../model/program/instructions';
import { Address } from '../../model/program/location';
import { MAX_VARIABLES } from '../../model/program/machine';
import {
  isDataOperand,
  isWithin,
  NumericOperand,
  OperandContext,
  operandRange,
  patternFault,
  registerFault,
  wordRange,
} from '../../model/program/operands';
import { Operation, VariableExpression } from '../../model/program/program';
import { registerNamed, REGISTERS } from '../../arch/x86/registers';
import { dataOperand, DataScope } from './data-operands';
import { checkRange, evaluate, evaluateAddress, numberIn } from './expression';
import { floatOperand } from './float-operands';
import { Keywords, leadingWord, matchKeywords, unknownKeyword } from './forms';
import { spellingHint, Mistake, shown } from './mistake';
import { bytesIn, expectEnd } from './quoted';
import { Span } from './span';
import { nameIn } from './statements';
import { numberVariable, startsWithVariable, textVariable } from './variable';

/** Turns each thing that an operand can name into its index. */
export interface Scope extends OperandContext, DataScope {
  label(name: Span): number;
  procedure(name: Span): number;
  histogram(name: Span): number;
  watchpoint(name: Span): number;
  pattern(bytes: ByteString): number;
  symbol(address: Required<Address>): number;
  expression(expression: VariableExpression): number;
}

const OPERAND_NAMES: Partial<Record<OperandKind, string>> = {
  word: 'a number or a symbol',
  label: 'a label',
  procedure: 'the name of a procedure',
  register: 'a register',
  text: 'a text between double quotes',
  pattern: 'a text between double quotes',
  histogram: 'the name of a histogram',
  watchpoint: 'the label of a dynamic watchpoint',
  errno: 'a number, or a name such as ENOMEM',
  floatOperation: 'an operation, such as add or lt',
  floatSource: '"arg N" or "retval"',
  format: 'a format between double quotes',
  declared: 'a declared variable',
  order: 'a declared array',
  key: 'a declared array',
};

/** In `push time+8` or `push w`, the keyword was probably meant as a symbol. */
function quoteHint({ spelling }: Keywords): string | undefined {
  const [mnemonic, word, size] = spelling.split(' ');
  return mnemonic === 'push' && word && !size ? `for a symbol named ${word}, write push "${word}"` : undefined;
}

function registerOperand(op: InstructionName, span: Span, { wordBits }: Scope): bigint {
  const rest = span.text.startsWith('%') ? span.slice(1) : span;
  const name = leadingWord(rest) || rest.text;
  const register = registerNamed(name.toLowerCase());
  if (!register) {
    const names = REGISTERS.filter((each) => !registerFault(op, each, wordBits)).map((each) => each.name);
    throw new Mistake(span, `unknown register ${shown(name)}`, spellingHint(name, names));
  }
  expectEnd(rest.slice(name.length));
  const fault = registerFault(op, register, wordBits);
  if (!fault) return BigInt(register.number);
  const narrow = REGISTERS.find((each) => each.container === register.name && !registerFault(op, each, wordBits));
  throw new Mistake(span, fault, narrow && `did you mean "${narrow.name}"?`);
}

function numericOperand(kind: NumericOperand, span: Span, { spelling }: Keywords, scope: Scope): bigint {
  const value = evaluate(span);
  const range = operandRange(kind, scope);
  if (isWithin(value, range)) return value;
  if ((kind === 'local' || kind === 'global') && isWithin(value, [0n, BigInt(MAX_VARIABLES - 1)])) {
    const key = kind === 'local' ? 'vars' : 'gvars';
    const message = `there is no ${kind} variable ${value}, since ${key} is ${scope[key]}`;
    throw new Mistake(span, message, `set ${key} = ${value + 1n} in the file header`);
  }
  const variables = kind === 'local' || kind === 'global';
  return checkRange(value, variables ? [0n, BigInt(MAX_VARIABLES - 1)] : range, span, `"${spelling}"`);
}

function patternOperand(span: Span, scope: Scope): bigint {
  const bytes = bytesIn(span);
  const fault = patternFault(bytes);
  if (fault) throw new Mistake(span, fault);
  return BigInt(scope.pattern(bytes));
}

/** Undefined if it is not written as a name. */
function errnoOperand(span: Span): bigint | undefined {
  if (!/^[a-z]\w*$/i.test(span.text)) return undefined;
  const number = errnoNamed(span.text.toUpperCase());
  if (number !== undefined) return BigInt(number);
  throw new Mistake(span, `unknown errno ${shown(span.text)}`, spellingHint(span.text, ERRNO_NAMES));
}

/** `push` of a number, a symbol or a C variable. */
function pushOf(operand: Span, keywords: Keywords, scope: Scope): Operation {
  if (startsWithVariable(operand))
    return { op: 'PushVariable', operand: BigInt(scope.expression(numberVariable(operand))) };
  const word = leadingWord(operand);
  if (word && /^[,\w]/.test(operand.slice(word.length).text) && keywords.next.size > 0) {
    throw unknownKeyword(keywords, operand);
  }
  const register = registerNamed(operand.text.replace(/^%/, '').toLowerCase());
  if (register?.kind === 'general') {
    const hint = `write push r, ${register.name}; for a symbol of that name, put it in quotes`;
    throw new Mistake(operand, `${register.name} is a register`, hint);
  }
  const { symbol, offset } = evaluateAddress(operand);
  const value = BigInt.asIntN(
    64,
    checkRange(offset, wordRange(scope.wordBits), operand, `a ${scope.wordBits}-bit word`),
  );
  if (symbol === undefined) return { op: 'Push', operand: value };
  return { op: 'PushSymbol', operand: BigInt(scope.symbol({ symbol, offset: value })) };
}

function withoutOperand(keywords: Keywords, end: Span): Operation {
  for (const op of keywords.rows) {
    if (INSTRUCTIONS[op].operand === 'none') return { op, operand: 0n };
    if (INSTRUCTIONS[op].operand === 'elements') return { op, operand: 1n };
  }
  const wanted = OPERAND_NAMES[INSTRUCTIONS[keywords.rows[0]].operand] ?? 'a number';
  throw new Mistake(end, `"${keywords.spelling}" needs ${wanted}`, quoteHint(keywords));
}

export function parseInstruction(statement: Span, scope: Scope): Operation {
  const { keywords, operand } = matchKeywords(statement);
  if (operand.text === '') return withoutOperand(keywords, operand);
  if (operand.text === ',') throw new Mistake(operand, 'an operand is missing after the comma');
  if (/^[;#]/.test(operand.text)) expectEnd(operand);
  const textual = keywords.rows.find((row) => row === 'StrValue' || row === 'LogValue');
  if (textual && operand.text.startsWith('$')) {
    const expression = textVariable(operand, textual === 'StrValue' ? 'string' : 'text');
    return { op: textual, operand: BigInt(scope.expression(expression)) };
  }
  const op = keywords.rows.find((row) => INSTRUCTIONS[row].operand !== 'none') ?? keywords.rows[0];
  const kind = INSTRUCTIONS[op].operand;
  if (isDataOperand(kind)) {
    if (keywords.next.size > 0 && leadingWord(operand)) throw unknownKeyword(keywords, operand);
    return { op, operand: dataOperand(op, kind, operand, scope) };
  }
  if (op === 'PerfCount')
    return { op, operand: BigInt.asIntN(64, numberIn(operand, wordRange(scope.wordBits), 'an event')) };
  switch (kind) {
    case 'none':
    case 'micro':
    case 'display':
      throw new Mistake(operand, `"${keywords.spelling}" takes no operand`, quoteHint(keywords));
    case 'word':
    case 'symbol':
    case 'expression':
      return pushOf(operand, keywords, scope);
    case 'label':
    case 'procedure':
    case 'histogram':
    case 'watchpoint':
      return { op, operand: BigInt(scope[kind](nameIn(operand, kind))) };
    case 'pattern':
      return { op, operand: patternOperand(operand, scope) };
    case 'errno':
      return { op, operand: errnoOperand(operand) ?? numericOperand(kind, operand, keywords, scope) };
    case 'floatOperation':
    case 'floatSource':
    case 'double':
      return { op, operand: floatOperand(kind, operand) };
    case 'register':
      return { op, operand: registerOperand(op, operand, scope) };
    default:
      if (keywords.next.size > 0 && leadingWord(operand)) throw unknownKeyword(keywords, operand);
      return { op, operand: numericOperand(kind, operand, keywords, scope) };
  }
}
