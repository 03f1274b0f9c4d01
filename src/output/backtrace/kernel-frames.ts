// Names the addresses that the kernel's own unwinder gave. That is done at once, since modules may be unloaded.
import fs from 'node:fs';
import { lazy } from '../../support/base/collections';
import { tolerating } from '../../support/base/errors';
import { StackFrame } from '../record/backtrace';
import { ModuleSymbol, loadedModuleSymbols, visibleKernel } from '../../link/resolve/kernel/running';
import { KernelSymbol, KernelSymbols } from '../../link/resolve/kernel/symbols';
import { BoundedCache } from './cache';
import { ifReadable } from './untrusted';

/** Where a stack of the kernel begins: at an entry from user mode, a new thread, or the start of a CPU. */
const OUTERMOST = /^(entry_|asm_|ret_from_fork|rewind_stack|(secondary|common)_startup_64)/;
/** The frame after one of these was interrupted, and made no call. */
const INTERRUPT_ENTRY = /^asm_/;
/** A probe that is attached by fentry finds its own program on the stack. */
const OWN_CODE = /^bpf_(prog_[0-9a-f]{16}|trampoline_|get_stack)/;
const MODULES_TRUSTED_MS = 50;

interface Code {
  /** Empty for the kernel itself. */
  readonly module: string;
  readonly start: bigint;
  readonly end: bigint;
  readonly symbols: KernelSymbols;
  /** A module's symbols in the kernel's own order. */
  readonly listed?: readonly ModuleSymbol[];
}

const core = lazy((): Code | undefined => {
  const symbols = ifReadable(() => visibleKernel().symbols);
  const [start, end] = ['_stext', '_etext'].map((name) => symbols?.addressOf(name));
  return symbols && start && end ? { module: '', start, end, symbols } : undefined;
});

const coreSymbols = new BoundedCache<bigint, KernelSymbol>(1 << 14);
let modules = { checkedAt: -Infinity, list: '', code: [] as Code[] };

/** Module symbols take long to read, so they are read again only when /proc/modules has changed. */
export function loadedModules(): Code[] {
  const checkedAt = performance.now();
  if (checkedAt - modules.checkedAt < MODULES_TRUSTED_MS) return modules.code;
  const text = tolerating(['ENOENT'], () => fs.readFileSync('/proc/modules', 'latin1')) ?? '';
  const rows = [...text.matchAll(/^(\S+) (\d+) .* (0x[0-9a-f]+)/gm)].map((row) => row.slice(1));
  const list = rows.join();
  if (list !== modules.list) {
    const all = ifReadable(loadedModuleSymbols) ?? [];
    modules.code = rows.map(([module, size, start]) => {
      const listed = all.filter((symbol) => symbol.module === module);
      const end = BigInt(start) + BigInt(size);
      return { module, start: BigInt(start), end, symbols: KernelSymbols.from(listed), listed };
    });
  }
  modules = { checkedAt, list, code: modules.code };
  return modules.code;
}

export function frameAt(address: bigint, isReturn: boolean): StackFrame {
  const inside = isReturn ? address - 1n : address;
  const holds = ({ start, end }: Code): boolean => inside >= start && inside < end;
  const kernel = core();
  const code = kernel && holds(kernel) ? kernel : loadedModules().find(holds);
  const find = (): KernelSymbol | undefined => code?.symbols.holding(inside);
  const symbol = code === kernel ? coreSymbols.get(inside, find) : find();
  if (!code || !symbol?.isCode) return { kind: 'address', address };
  return { kind: 'symbol', module: code.module, symbol: symbol.name, offset: address - symbol.address };
}

const isIn = (frame: StackFrame | undefined, names: RegExp): boolean =>
  frame?.kind === 'symbol' && names.test(frame.symbol);

export function kernelFrames(addresses: readonly bigint[]): StackFrame[] {
  if (addresses.length === 0) return [];
  const frames: StackFrame[] = [];
  for (const address of addresses.filter((each) => each !== 0n)) {
    frames.push(frameAt(address, frames.length > 0 && !isIn(frames.at(-1), INTERRUPT_ENTRY)));
  }
  const first = frames.findIndex((frame) => frame.kind === 'symbol' && !isIn(frame, OWN_CODE));
  const shown = frames.slice(Math.max(first, 0));
  return isIn(frames.at(-1), OUTERMOST) ? shown : [...shown, { kind: 'gap' }];
}
