// The kernel that `--sym` describes: a System.map, a copy of kallsyms, or a vmlinux.
import { createHash } from 'node:crypto';
import { UserError } from '../../../support/base/errors';
import { FileType, SectionFlag, isElf, withElf } from '../../../binary/elf/file';
import { buildIdOf } from '../../../binary/elf/notes';
import { readSymbolText } from '../../../binary/elf/symbol-text';
import { staticSymbols } from '../../../binary/elf/symbols';
import { FTRACE_SYMBOL, KERNEL_START, KernelImage, baseOf, exclusionsIn } from './image';
import { runningKernel } from './running';
import { KernelSymbols, isFunction } from './symbols';

const WITHOUT_SYM = "leave out --sym to use the running kernel's own symbols";

/** Tells builds apart where there is no build-id. System calls lie all through the code, and every list has them. */
export function layoutHash(symbols: KernelSymbols): string {
  const base = baseOf(symbols);
  const systemCalls = symbols.matching('__x64_sys_*').filter(isFunction);
  const lines = systemCalls.map(({ name, address }) => `${name} ${address - base}\n`);
  return `sha256:${createHash('sha256').update(lines.sort().join('')).digest('hex')}`;
}

const SAMPLED_FUNCTIONS = 64;

/** Whether the functions that both know lie at the same distances from the start. */
function sameLayout(map: KernelSymbols, running: KernelSymbols): boolean {
  const functions = map.matching('*').filter(isFunction);
  const stride = Math.ceil(functions.length / SAMPLED_FUNCTIONS);
  const slide = baseOf(running) - baseOf(map);
  const agreements = functions.flatMap(({ name, address }, index) => {
    const namesakes = index % stride === 0 ? running.named(name) : [];
    return namesakes.length === 0 ? [] : [namesakes.some((each) => each.address === address + slide)];
  });
  return agreements.length > 0 && !agreements.includes(false);
}

function mapSymbols(path: string): KernelSymbols {
  const listed = readSymbolText(path).filter(({ module }) => module === undefined);
  if (listed.length === 1 && listed[0].name.includes(' ')) {
    throw new UserError(
      `${path} is only a placeholder, and the real map is in the kernel's -dbg package; name that one, or ${WITHOUT_SYM}`,
    );
  }
  if (listed.length > 0 && listed.every(({ address }) => address === 0n)) {
    throw new UserError(`${path} has zeros for addresses, as kernel.kptr_restrict makes them; copy it again as root`);
  }
  return KernelSymbols.from(listed.map((each) => ({ ...each, isCode: /[tw]/i.test(each.letter) })));
}

function vmlinuxSymbols(path: string): { symbols: KernelSymbols; buildId?: string } {
  return withElf(path, (file) => {
    if (file.type === FileType.Relocatable) throw new UserError(`${path} is a kernel module; use modtype = kmod`);
    const defined = staticSymbols(file).filter(({ definition }) => definition !== 'imported');
    const isCode = (section: number): boolean =>
      ((file.sections.at(section)?.flags ?? 0n) & SectionFlag.Execute) !== 0n;
    const symbols = KernelSymbols.from(defined.map((each) => ({ ...each, isCode: isCode(each.section) })));
    return { symbols, buildId: buildIdOf(file) };
  });
}

function fileCode(path: string, address: bigint, length: number): Buffer | undefined {
  const bytes = withElf(path, (file) => file.bytesAt(address, length));
  return bytes.length > 0 ? bytes : undefined;
}

export function kernelOfSymbolFile(path: string): KernelImage {
  const elfPath = isElf(path) ? path : undefined;
  const { symbols, buildId } = elfPath ? vmlinuxSymbols(path) : { symbols: mapSymbols(path), buildId: undefined };
  if (baseOf(symbols) < KERNEL_START) {
    throw new UserError(
      `${path} does not list a kernel's symbols (it has no _stext); name a System.map or an unstripped vmlinux, or ${WITHOUT_SYM}`,
    );
  }
  const running = runningKernel();
  const isRunning = buildId ? buildId === running.buildId : !running.hidden && sameLayout(symbols, running.symbols);
  const slide = baseOf(running.symbols) - baseOf(symbols);
  return {
    title: path,
    buildId: buildId ?? ((isRunning && running.buildId) || layoutHash(symbols)),
    symbols,
    hasFtrace: symbols.addressOf(FTRACE_SYMBOL) !== undefined,
    origin: 0n,
    elfPath,
    whyExcluded: exclusionsIn(symbols),
    code: (address, length) =>
      (elfPath && fileCode(elfPath, address, length)) ||
      (isRunning ? running.code(address + slide, length) : undefined),
    types: () => (isRunning ? running.types() : undefined),
  };
}
