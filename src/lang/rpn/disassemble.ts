// Source text that assembles to the program that it was made from.
import { hex } from '../../support/base/words';
import { ProgramData } from '../../model/program/data';
import { errnoName } from '../../model/program/errno';
import { INSTRUCTIONS, OperandKind } from '../../model/program/instructions';
import { Address, Location } from '../../model/program/location';
import { folded, isName, isDataOperand } from '../../model/program/operands';
import { expressionText, withinText, CodeRange, Operation, Probe, Program } from '../../model/program/program';
import { registerNamed, registerNumbered } from '../../arch/x86/registers';
import { dataOperandText } from './data-operands';
import { DECLARED_NAME, declarationText } from './declarations';
import { floatOperandText } from './float-operands';
import { isPushKeyword, spelled } from './forms';
import { PREFIXES, prefixedText } from './prefixed-location';
import { quotedBytes, quoted } from './quoted';

/** Comment lines to put under a probe's header. */
export type Remarks = (probe: number) => readonly string[];

const INDENT = '    ';

function number(value: bigint): string {
  const size = value < 0n ? -value : value;
  return size < 4096n ? String(value) : `${value < 0n ? '-' : ''}${hex(size)}`;
}

function signed(offset: bigint): string {
  return offset === 0n ? '' : `${offset > 0n ? '+' : ''}${number(offset)}`;
}

/** A location's name and suffix. Quotes around a whole location protect no punctuation, so `filler` follows them. */
function scoped(name: string | undefined, file: string | undefined, suffix: string, filler = suffix): string {
  const whole = [name, file].filter((part) => part !== undefined).join('@');
  const isPrefix = PREFIXES.has(whole.toLowerCase()) || whole.toLowerCase() === 'dynamic';
  const isPlain = /^[A-Za-z_*][\w.*@]*$/.test(whole) && !isPrefix;
  return isPlain ? whole + suffix : quoted(whole) + (suffix || filler);
}

function addressText({ symbol, offset }: Address, file?: string): string {
  if (symbol === undefined) return hex(offset);
  return scoped(symbol, file, signed(offset), /^\d|[-+;%]|(?<!:):(?!:)/.test(symbol + (file ?? '')) ? '+0' : '');
}

function locationSource(location: Location): string {
  switch (location.kind) {
    case 'instruction':
      return addressText(location.address, location.file);
    case 'return':
      return scoped(location.func, location.file, '%return');
    case 'line':
      return scoped(location.func, location.file, `:${location.line}`);
    case 'pattern':
      return scoped(location.func, location.file, `;${quoted(location.pattern)}`);
    case 'watchpoint':
      return addressText(location.first) + (location.last ? `:${addressText(location.last)}` : '');
    case 'dynamicWatchpoint':
      return `dynamic:${location.length}`;
    case 'host':
      return `host:${Object.values(location.event)
        .filter((part) => part !== undefined)
        .map((part, index) => (index > 0 && typeof part === 'string' ? quoted(part) : part))
        .join(':')}`;
    default:
      return prefixedText(location);
  }
}

function symbolText({ symbol, offset }: Required<Address>): string {
  const isPlain = /^[A-Za-z_][\w.]*$/.test(symbol) && !isPushKeyword(symbol) && !registerNamed(symbol.toLowerCase());
  return (isPlain ? symbol : quoted(symbol)) + signed(offset);
}

/** An instruction that refers to nothing else in its program, as those of a Fetch do. */
export function operationText({ op, operand }: Operation, operandText?: string): string {
  const { syntax, operand: kind } = INSTRUCTIONS[op];
  if (kind === 'none') return spelled(syntax);
  const register = kind === 'register' ? registerNumbered(Number(operand)) : undefined;
  if (kind === 'floatOperation' || kind === 'floatSource' || kind === 'double')
    operandText = floatOperandText(kind, operand);
  return `${spelled(syntax)}${syntax.includes(' ') ? ', ' : ' '}${operandText ?? register?.name ?? number(operand)}`;
}

export function instructionText(operation: Operation, program: Program): string {
  const { symbols, expressions, patterns = [], histograms = [], probes, data } = program;
  const kind = INSTRUCTIONS[operation.op].operand;
  if (data && isDataOperand(kind)) return operationText(operation, dataOperandText(kind, operation.operand, data));
  const index = Number(operation.operand);
  const texts: Partial<Record<OperandKind, () => string | undefined>> = {
    symbol: () => symbolText(symbols[index]),
    expression: () => expressionText(expressions[index]),
    pattern: () => quotedBytes(patterns[index]),
    histogram: () => histograms[index],
    watchpoint: () => probes[index].label,
    errno: () => errnoName(index),
  };
  return operationText(operation, texts[kind]?.());
}

/** The procedures' names by their starts. A PPDF that no assembler wrote may have names that do not assemble. */
function procedureNames({ procedures }: Program): Map<number, string> {
  const names = procedures.map(({ name }) => folded(name));
  const usable = names.every(isName) && new Set(names).size === names.length;
  return new Map(procedures.map(({ start }, index) => [start, usable ? names[index] : `p${start}`]));
}

/** The last instruction is left out: the assembler adds it. */
function body({ start, end }: CodeRange, program: Program, procedures: ReadonlyMap<number, string>): string[] {
  const code = program.code.slice(start, end);
  const targets = new Set(code.filter(({ op }) => INSTRUCTIONS[op].operand === 'label').map(({ operand }) => operand));
  return code.flatMap((instruction, step) => {
    const kind = INSTRUCTIONS[instruction.op].operand;
    const label = targets.has(BigInt(start + step)) ? [`L${start + step}:`] : [];
    if (step === code.length - 1) return label;
    const name = kind === 'label' ? `L${instruction.operand}` : procedures.get(Number(instruction.operand));
    const named = kind === 'label' || kind === 'procedure';
    return [...label, INDENT + (named ? operationText(instruction, name) : instructionText(instruction, program))];
  });
}

function keyLines(keys: Readonly<Record<string, string | number | bigint | undefined>>): string[] {
  return Object.entries(keys).flatMap(([key, value]) =>
    value === undefined || value === '' ? [] : `${key} = ${value}`,
  );
}

function fileHeader({ module, settings, groups, types }: Program): string[] {
  return keyLines({
    name: module.type === 'kernel' ? undefined : quoted(module.name),
    modtype: module.type,
    id: settings.id,
    vars: settings.vars,
    gvars: settings.gvars,
    jmpmax: settings.jmpMax,
    logmax: settings.logMax,
    ex_logmax: settings.exLogMax,
    heapmax: settings.heapMax,
    autostacktrace: settings.autoStackTrace ? 'yes' : 'no',
    ring: settings.ring || undefined,
    groupdef: groups.join(', '),
    typedef: types.join(', '),
  });
}

function dataHeader({ stringMax, stringSlots, stepMax, lockWait, declarations }: ProgramData): string[] {
  return [
    ...keyLines({ stringmax: stringMax, stringslots: stringSlots, stepmax: stepMax, lockwait: lockWait }),
    ...declarations.map((declaration) => `declare = ${declarationText(declaration)}`),
  ];
}

/** As for procedures, a PPDF may have names that do not assemble. */
function withUsableNames(data: ProgramData): ProgramData {
  const names = new Set(
    data.declarations.map(({ name }) => name).filter((name) => DECLARED_NAME.exec(name)?.[0] === name),
  );
  if (names.size === data.declarations.length) return data;
  return { ...data, declarations: data.declarations.map((each, index) => ({ ...each, name: `v${index}` })) };
}

function probeHeader(probe: Probe): string[] {
  const { location, opcode, group, type, label, offByDefault, within, format, settings } = probe;
  return keyLines({
    offset: locationSource(location),
    watchpoint: 'access' in location ? location.access : undefined,
    opcode: typeof opcode === 'number' ? hex(opcode, 2) : opcode,
    major: settings.major,
    minor: settings.minor,
    group,
    type,
    ignore: settings.ignore || undefined,
    maxhits: settings.maxHits < 0n ? undefined : settings.maxHits,
    excpt_mask: hex(settings.exceptionMask, 4),
    heapsize: settings.heapSize,
    label,
    default: offByDefault && 'off',
    within: within && quoted(withinText(within)),
    every: settings.every > 1n ? settings.every : undefined,
    record: settings.inRing ? 'ring' : undefined,
    onfault: settings.abortsOnFault ? 'abort' : undefined,
    format: format && quoted(format),
  });
}

export function disassemble(given: Program, remarks: Remarks = () => []): string {
  const program = { ...given, data: given.data && withUsableNames(given.data) };
  const procedures = procedureNames(program);
  const sections = [
    ...program.probes.map((probe, index) => ({
      start: probe.handler.start,
      lines: [...probeHeader(probe), ...remarks(index), ...body(probe.handler, program, procedures)],
    })),
    ...program.procedures.map((procedure) => ({
      start: procedure.start,
      lines: [`proc ${procedures.get(procedure.start)}`, ...body(procedure, program, procedures), 'endproc'],
    })),
  ].sort((a, b) => a.start - b.start);
  return [
    [...fileHeader(program), ...(program.data ? dataHeader(program.data) : [])],
    ...sections.map(({ lines }) => lines),
  ]
    .map((lines) => `${lines.join('\n')}\n`)
    .join('\n');
}
