// The kernel that runs now, from /proc/kallsyms and its memory.
import fs from 'node:fs';
import { UserError, causeOf, errorCode, tolerating } from '../../../support/base/errors';
import { hasKernelBtf, kernelBtf } from '../../../binary/btf/kernel';
import { buildIdIn, parseNotes } from '../../../binary/elf/notes';
import { parseSymbolText } from '../../../binary/elf/symbol-text';
import { FTRACE_SYMBOL, KernelImage, baseOf, exclusionsIn } from './image';
import { liveCodeReader } from './live-code';
import { KernelSymbol, KernelSymbols } from './symbols';

export interface ModuleSymbol extends KernelSymbol {
  readonly module: string;
}

/** The kernel's own lines, and those of its modules, which follow them. */
function readKallsyms(): [core: string, modules: string] {
  let text: string;
  try {
    text = fs.readFileSync('/proc/kallsyms', 'latin1');
  } catch (error) {
    throw new UserError(
      `cannot read /proc/kallsyms (${causeOf(error)}); mount /proc, or boot a kernel with CONFIG_KALLSYMS`,
    );
  }
  const tagged = text.indexOf('\t[');
  const split = tagged < 0 ? text.length : text.lastIndexOf('\n', tagged) + 1;
  return [text.slice(0, split), text.slice(split)];
}

function readModuleSymbols(): ModuleSymbol[] {
  return parseSymbolText(Buffer.from(readKallsyms()[1], 'latin1')).flatMap(({ name, address, letter, module }) =>
    module === undefined ? [] : [{ name, address, module, isCode: /[tw]/i.test(letter) }],
  );
}

/** Changes whenever a module is loaded, finishes loading or is unloaded: each load makes a new folder in sysfs. */
function moduleStamp(): string {
  const lines = tolerating(['ENOENT'], () => fs.readFileSync('/proc/modules', 'latin1').split('\n')) ?? [];
  const stamps = lines.filter(Boolean).map((line) => {
    const [name, , , , state, address] = line.split(' ');
    return [name, state, address, tolerating(['ENOENT', 'EACCES'], () => fs.statSync(`/sys/module/${name}`).ino)];
  });
  return stamps.join();
}

/** Held weakly, so that the daemon does not keep them. */
let knownModules: { stamp: string; symbols: WeakRef<ModuleSymbol[]> } | undefined;

/** Reading /proc/kallsyms takes 0.1 s, and a script may ask for each of its probe points. */
export function loadedModuleSymbols(): readonly ModuleSymbol[] {
  const stamp = moduleStamp();
  const symbols = (knownModules?.stamp === stamp && knownModules.symbols.deref()) || readModuleSymbols();
  knownModules = { stamp, symbols: new WeakRef(symbols) };
  return symbols;
}

function whyHidden(): string {
  const level = tolerating(['ENOENT'], () => fs.readFileSync('/proc/sys/kernel/kptr_restrict', 'utf8').trim());
  const remedy =
    level === '2'
      ? 'kernel.kptr_restrict is 2; run "sysctl kernel.kptr_restrict=1"'
      : 'this process lacks CAP_SYSLOG, which kernel.kptr_restrict and perf_event_paranoid ask for; use sudo';
  return `/proc/kallsyms shows zeros in place of the kernel's addresses, because ${remedy}`;
}

export function buildIdInNotes(path: string): string {
  const notes = tolerating(['ENOENT', 'EACCES'], () => fs.readFileSync(path));
  return (notes && buildIdIn(parseNotes(notes))) ?? '';
}

let knownSymbols: KernelSymbols | undefined;

export function runningKernel(): KernelImage {
  const symbols = knownSymbols ?? new KernelSymbols(readKallsyms()[0]);
  const hidden = baseOf(symbols) === 0n ? whyHidden() : undefined;
  if (hidden === undefined) knownSymbols = symbols;
  const readCode = liveCodeReader(symbols);
  return {
    title: 'the running kernel',
    buildId: buildIdInNotes('/sys/kernel/notes'),
    symbols,
    hidden,
    isRunning: true,
    hasFtrace: symbols.addressOf(FTRACE_SYMBOL) !== undefined,
    origin: 0n,
    whyExcluded: exclusionsIn(symbols),
    code(address, length) {
      try {
        return hidden === undefined ? readCode(address, length) : undefined;
      } catch (error) {
        // Reading kernel memory needs eBPF. Without it attaching fails too, and the engine then reports the cause.
        if (errorCode(error) === undefined) throw error;
        return undefined;
      }
    },
    types: () => (hasKernelBtf() ? kernelBtf() : undefined),
  };
}

/** The running kernel, whose addresses must be known. */
export function visibleKernel(): KernelImage {
  const kernel = runningKernel();
  if (kernel.hidden !== undefined) throw new UserError(kernel.hidden);
  return kernel;
}
