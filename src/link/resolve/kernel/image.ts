import { lazy } from '../../../support/base/collections';
import { Btf } from '../../../binary/btf/btf';
import { KernelSymbols } from './symbols';

/** The code of the kernel or of one module: as it runs, or as a file describes it. */
export interface KernelImage {
  /** For messages: "the running kernel", or a file's path. */
  readonly title: string;
  /** As in a Binding. */
  readonly buildId: string;
  readonly symbols: KernelSymbols;
  /** Set if the symbols have names but no addresses: the cause and the remedy. */
  readonly hidden?: string;
  readonly isRunning?: boolean;
  /** Its functions start with an ftrace call. */
  readonly hasFtrace?: boolean;
  /** The address from which a location that is a number counts. */
  readonly origin: bigint;
  /** The ELF file in which, or through which, debug information may be found. */
  readonly elfPath?: string;
  /** A file that `--sym` named for the debug information. */
  readonly debugPath?: string;
  /** Undefined where the code cannot be read. */
  code(address: bigint, length: number): Buffer | undefined;
  /** Undefined if BTF is missing, or if the image is not built for the running kernel. */
  types(): Btf | undefined;
  /** For an address at which the kernel allows no probe, what kind of code is there. */
  whyExcluded?(address: bigint): string | undefined;
}

/** Where the kernel is linked and loaded: above this, and below its modules. */
export const KERNEL_START = 0xffff_ffff_8000_0000n;

export function isKernelAddress(address: bigint): boolean {
  return address >> 63n === 1n;
}

/** The symbol from which addresses that must survive KASLR are counted. */
export const BASE_SYMBOL = '_stext';

export function baseOf(symbols: KernelSymbols): bigint {
  return symbols.addressOf(BASE_SYMBOL) ?? symbols.addressOf('_text') ?? 0n;
}

const LARGEST_KERNEL = 256n << 20n;

/** Whether KASLR moves this address with the kernel's code. Per-CPU offsets, the heap and modules do not follow it. */
export function movesWithKernel(symbols: KernelSymbols, address: bigint): boolean {
  const base = baseOf(symbols);
  return address >= base && address <= (symbols.addressOf('_end') ?? base + LARGEST_KERNEL);
}

const EXCLUDED_SECTIONS: readonly [start: string, end: string, what: string][] = [
  ['_sinittext', '_einittext', 'boot code, which the kernel has freed'],
  ['__entry_text_start', '__entry_text_end', "part of the kernel's entry code, where it forbids probes"],
  ['__noinstr_text_start', '__noinstr_text_end', 'code that the kernel forbids to instrument'],
  ['__kprobes_text_start', '__kprobes_text_end', 'code that probes themselves need'],
];

/** The sections in which the kernel allows no probe. It also forbids single functions, which only attaching reveals. */
export function exclusionsIn(symbols: KernelSymbols): (address: bigint) => string | undefined {
  const ranges = lazy(() =>
    EXCLUDED_SECTIONS.map(([start, end, what]) => ({
      start: symbols.addressOf(start) ?? 0n,
      end: symbols.addressOf(end) ?? 0n,
      what,
    })),
  );
  return (address) => ranges().find(({ start, end }) => start !== 0n && address >= start && address < end)?.what;
}

/** What ftrace's call leads to in a file. */
export const FTRACE_SYMBOL = '__fentry__';
