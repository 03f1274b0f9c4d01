// The text of a stack as a value, as native/vm/unwind_values.cc and src/engine/kernel/ebpf/backtrace/stack-text.ts
// write it.

export const MOST_STACK_FRAMES = 512;

/** Ends the text of an incomplete stack: the string was full, or the next frame could not be unwound. */
export const StackMark = { Full: '+', Lost: '?' } as const;

const CAUSES: Readonly<Record<string, string | undefined>> = {
  [StackMark.Full]: 'the string is full',
  [StackMark.Lost]: 'the last frame could not be unwound',
};

const STACK_TEXT = /^(0x[\da-f]{1,16}(?: 0x[\da-f]{1,16})*)(?: ([+?]))?$/;

/** Undefined if the text is no stack. `cut` says why frames are missing. */
export function parseStack(text: string): { addresses: bigint[]; cut?: string } | undefined {
  const found = STACK_TEXT.exec(text);
  return found ? { addresses: found[1].split(' ').map(BigInt), cut: CAUSES[found[2]] } : undefined;
}
