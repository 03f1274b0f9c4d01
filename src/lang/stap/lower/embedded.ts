// `%{ … %}` holds instructions in the bundled tapsets. Anywhere else it is embedded C, which is refused.
import { remembered } from '../../../support/base/collections';
import { Position, errorAt } from '../../../model/program/diagnostic';
import { INSTRUCTIONS, InstructionName, OperandKind } from '../../../model/program/instructions';
import { Embedded } from '../../tree/ir';
import { registerNamed } from '../../../arch/x86/registers';
import { SourceFile } from '../library';
import { lex } from '../syntax/lex';

const NUMERIC: readonly OperandKind[] = [
  'word',
  'count8',
  'count16',
  'slot',
  'bit',
  'argument',
  'facility',
  'elements',
];

export function embeddedC(at: Position): Error {
  return errorAt(
    at,
    'embedded C cannot run: dprobes-stap has no C compiler and loads no kernel module',
    'write it in the script language',
  );
}

function withOperand(op: InstructionName, written: string, at: Position): Embedded | undefined {
  const kind = INSTRUCTIONS[op].operand;
  if (kind === 'none') return written === '' ? { op, operand: 0n } : undefined;
  if (kind === 'text' || kind === 'format')
    return written.startsWith('"') ? { op, text: lex(written, at.file)[0].text } : undefined;
  const register = kind === 'register' ? registerNamed(written) : undefined;
  if (register) return { op, operand: BigInt(register.number) };
  const [, sign, digits] = (NUMERIC.includes(kind) && /^(-?)(\d+|0x[\da-f]+)$/.exec(written)) || [];
  return digits === undefined ? undefined : { op, operand: BigInt.asIntN(64, sign ? -BigInt(digits) : BigInt(digits)) };
}

function instructionOf(line: string, at: Position): Embedded {
  const spelt = `${line.replace(/^[^"]*/, (words) => words.replace(/[\s,]+/g, ' ')).trim()} `;
  for (const [op, { syntax }] of Object.entries(INSTRUCTIONS)) {
    const found =
      spelt.startsWith(`${syntax} `) && withOperand(op as InstructionName, spelt.slice(syntax.length).trim(), at);
    if (found) return found;
  }
  throw errorAt(at, `"${line.trim()}" is not an instruction that a tapset can hold`);
}

const assembled = new Map<string, Embedded[]>();

export function embeddedCode(text: string, at: Position, file: SourceFile): { code: Embedded[]; isPure: boolean } {
  if (!file.isBundled) throw embeddedC(at);
  const code = remembered(assembled, text, () => {
    const uncommented = text.replace(/\/\*[^]*?\*\//g, '');
    const lines = uncommented.match(/(?:"(?:[^"\\]|\\.)*"|[^;\n])+/g) ?? [];
    return lines.filter((line) => line.trim()).map((line) => instructionOf(line, at));
  });
  return { code, isPure: !text.includes('/* impure */') };
}
