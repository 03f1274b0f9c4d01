// The first instructions of a kernel function, which the kernel rewrites while it boots and runs.

export const ENDBR_LENGTH = 4;
export const FTRACE_LENGTH = 5;

/** `endbr64`, and the two ways in which the kernel seals one that no indirect branch needs. */
const ENDBR_FORMS = ['f30f1efa', '660f1f00', '0f1f40d6'];
const ENDBR_OPCODE = 0xf3;
const NOP5 = '0f1f440000';
const NOP_OPCODE = 0x0f;
const CALL_OPCODE = 0xe8;
const JUMP_OPCODE = 0xe9;

function hexOf(code: Uint8Array, length: number): string {
  return Buffer.from(code.subarray(0, length)).toString('hex');
}

export function startsWithEndbr(code: Uint8Array): boolean {
  return ENDBR_FORMS.includes(hexOf(code, ENDBR_LENGTH));
}

/** Where ftrace has its five bytes in the function: a call in the file, and in memory a no-op unless it is traced. */
export function ftraceSiteIn(code: Uint8Array): number | undefined {
  const site = startsWithEndbr(code) ? ENDBR_LENGTH : 0;
  const isSite =
    hexOf(code.subarray(site), FTRACE_LENGTH) === NOP5 || code[site] === CALL_OPCODE || code[site] === JUMP_OPCODE;
  return isSite ? site : undefined;
}

/** The first bytes that the instruction at this offset of the function can have, in its file or in memory. */
export function opcodesAt(code: Uint8Array, offset: number): number[] {
  if (offset === 0 && startsWithEndbr(code)) return [code[0], ENDBR_OPCODE];
  return offset === ftraceSiteIn(code) ? [code[offset], CALL_OPCODE, NOP_OPCODE] : [code[offset]];
}
