// One instruction of the kernel or a module: whether it can be probed, and its bytes.
import { hex } from '../../../support/base/words';
import { Refusal } from '../../../model/program/binding';
import { Probe } from '../../../model/program/program';
import { MAX_INSTRUCTION_LENGTH, boundariesAround, instructionLengths } from '../../../arch/x86/decode';
import { ENDBR_LENGTH, FTRACE_LENGTH, ftraceSiteIn, opcodesAt } from '../../../arch/x86/kernel-entry';
import { FunctionPlace, functionValue } from './arguments';
import { FoundPlace, NO_BYTES } from './found';
import { KernelImage } from './image';
import { KernelSymbol } from './symbols';

export interface FunctionOffset {
  /** As `--query` shows it. */
  readonly name: string;
  readonly func: KernelSymbol;
  readonly offset: bigint;
  /** The first byte in a file of this build, which the kernel may have patched since. */
  readonly fileOpcode?: number;
}

/** No function is longer; the distance to the next symbol can be. */
const MAX_FUNCTION_LENGTH = 1n << 20n;
const BREAKPOINT = 0xcc;

export function offsetName(symbol: string, offset: bigint): string {
  return offset === 0n ? symbol : `${symbol}${offset < 0n ? '-' : '+'}${hex(offset < 0n ? -offset : offset)}`;
}

function invalid(cause: string): Refusal {
  return { status: 'INVALID OFFSET', cause };
}

function placementRefusal(image: KernelImage, { name, func, offset }: FunctionOffset): Refusal | undefined {
  if (!func.isCode) return invalid(`${name} is not in the code of ${image.title}; to watch data, use a watchpoint`);
  if (offset < 0n) return invalid(`${name} is before the start of ${func.name}`);
  if (image.hidden !== undefined) return undefined;
  const extent = image.symbols.extentOf(func) ?? MAX_FUNCTION_LENGTH;
  if (offset >= extent || offset >= MAX_FUNCTION_LENGTH) return invalid(`${name} is past the end of ${func.name}`);
  const why = image.whyExcluded?.(func.address + offset);
  return why === undefined ? undefined : { status: 'EXCLUDED REGION', cause: `${name} is ${why}` };
}

/** The instruction's bytes. Nearly every probe is at an entry, whose first instructions are known without a decoder. */
function instructionIn(code: Buffer, { name, func, offset }: FunctionOffset): Uint8Array | Refusal {
  const at = Number(offset);
  const ftraceSite = ftraceSiteIn(code);
  if (at === ftraceSite) return code.subarray(at, at + FTRACE_LENGTH);
  if (at === 0 && ftraceSite === ENDBR_LENGTH) return code.subarray(0, ENDBR_LENGTH);
  const lengths = instructionLengths(code, 64);
  if (lengths[at] === 0) {
    const [before, after] = boundariesAround(lengths, at).map((each) => offsetName(func.name, BigInt(each)));
    return invalid(`${name} is inside an instruction; the nearest ones start at ${before} and ${after}`);
  }
  if (code[at] !== BREAKPOINT) return code.subarray(at, at + lengths[at]);
  return { status: 'EXCLUDED OPCODE', cause: `${name} is an int3: padding, or the breakpoint of another tool` };
}

export function instructionAt(image: KernelImage, probe: Probe, where: FunctionOffset): FoundPlace {
  const { name, func, offset } = where;
  const at = Number(offset);
  const misplaced = placementRefusal(image, where);
  const code = misplaced ? undefined : image.code(func.address, at + MAX_INSTRUCTION_LENGTH);
  const outcome = misplaced ?? (code && at < code.length ? instructionIn(code, where) : NO_BYTES);
  const isEntry = at === 0 || (code !== undefined && at === ftraceSiteIn(code));
  const position = probe.location.kind === 'return' ? 'return' : isEntry ? 'entry' : 'body';
  const inFunction: FunctionPlace = { name, func: func.name, position };
  const place = {
    name,
    symbol: func.name,
    address: func.address + offset,
    value: (use, program) => functionValue(use, program, inFunction, image),
  } satisfies Partial<FoundPlace>;
  if ('status' in outcome) return { ...place, refusal: outcome, sites: [] };
  const opcodes = [...(code && outcome.length > 0 ? opcodesAt(code, at) : []), where.fileOpcode];
  const opcode = opcodes.find((each) => each !== undefined && each === probe.opcode) ?? opcodes[0];
  return { ...place, opcode, sites: [{ role: 'hit', address: offset, bytes: Uint8Array.from(outcome) }] };
}

/** The instruction at an address of the image. */
export function instructionAtAddress(
  image: KernelImage,
  probe: Probe,
  { name, address, fileOpcode }: Pick<FunctionOffset, 'name' | 'fileOpcode'> & { readonly address: bigint },
): FoundPlace {
  const func = image.symbols.holding(address) ?? { name, address, isCode: false };
  return instructionAt(image, probe, { name, func, offset: address - func.address, fileOpcode });
}
