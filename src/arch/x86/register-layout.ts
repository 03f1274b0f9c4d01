// Where the native interpreter finds each register: `Register` in native/vm/host.h.
import { WordBits } from '../../support/base/words';
import { Register, THREAD_REGISTERS } from './registers';

const Bank = { General: 0, Segment: 1, Float: 2, Tags: 3, Rounded: 4 } as const;

const FXSAVE_OFFSETS: Readonly<Record<string, number>> = { fcw: 0, fsw: 2, fip: 8, fdp: 16, mxcsr: 24 };

/** A 64-bit kernel does not save the x87 selectors, and reports these in their place. */
export const X87_SELECTORS: Readonly<Record<string, string | undefined>> = { fcs: 'cs', fds: 'ds' };

function locate({ name, kind, container, isRounded }: Register): { bank: number; offset: number } {
  if (isRounded) return { bank: Bank.Rounded, offset: 0 };
  const word = THREAD_REGISTERS.indexOf(X87_SELECTORS[name] ?? container);
  if (word >= 0) return { bank: kind === 'general' ? Bank.General : Bank.Segment, offset: word * 8 };
  if (name === 'ftw') return { bank: Bank.Tags, offset: 0 };
  const numbered = /^(fr|xmm)(\d+)$/.exec(name);
  const offset = numbered ? (numbered[1] === 'fr' ? 32 : 160) + 16 * Number(numbered[2]) : FXSAVE_OFFSETS[name];
  return { bank: Bank.Float, offset };
}

export function isGeneral(register: Register): boolean {
  return locate(register).bank === Bank.General;
}

export function registerOperand(register: Register, wordBits: WordBits): number {
  const { bank, offset } = locate(register);
  const bytes = register.bytes === 'word' ? wordBits / 8 : register.bytes;
  return (bank << 24) | (bytes << 16) | offset;
}
