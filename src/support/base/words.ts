export type WordBits = 32 | 64;

export const PAGE_SIZE = 4096;

export function hex(value: bigint | number, digits = 1): string {
  return `0x${value.toString(16).padStart(digits, '0')}`;
}
