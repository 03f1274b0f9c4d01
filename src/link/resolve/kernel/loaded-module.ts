// A loaded kernel module whose file we do not have.
import { UserError } from '../../../support/base/errors';
import { PAGE_SIZE } from '../../../support/base/words';
import { Btf } from '../../../binary/btf/btf';
import { loadedModuleBtf } from '../../../binary/btf/kernel';
import { ModuleImage, Reference } from './module-image';
import { buildIdInNotes, loadedModuleSymbols, runningKernel } from './running';
import { KernelSymbols } from './symbols';

const PAGE = BigInt(PAGE_SIZE);
/** The bytes of an immediate operand, which may lie between a relative address and the instruction's end. */
const IMMEDIATE_LENGTHS = [0, 1, 2, 4];
/** The kernel may go on listing these aliases of init code that it has freed. */
const INIT_ALIASES = /^(__pfx_)?init_module$/;

export function loadedBuildId(name: string): string {
  return buildIdInNotes(`/sys/module/${name}/notes/.note.gnu.build-id`);
}

export function loadedModule(name: string): ModuleImage {
  const kernel = runningKernel();
  if (kernel.hidden !== undefined) throw new UserError(`${kernel.hidden}, or name the .ko file of ${name}`);
  const listed = loadedModuleSymbols().filter((symbol) => symbol.module === name && !INIT_ALIASES.test(symbol.name));
  const symbols = KernelSymbols.from(listed);
  const functions = symbols.matching('*').filter(({ isCode }) => isCode);
  const origin = ((functions.at(0)?.address ?? 0n) / PAGE) * PAGE;
  const end = ((functions.at(-1)?.address ?? 0n) / PAGE + 1n) * PAGE;
  const code = (address: bigint, length: number): Buffer | undefined =>
    address >= origin && address < end ? kernel.code(address, Math.min(length, Number(end - address))) : undefined;

  function* references(_region: bigint, target: bigint): Generator<Reference> {
    const text = code(origin, Number(end - origin)) ?? Buffer.alloc(0);
    const absolute = Number(BigInt.asIntN(32, target));
    const distance = Number(target - origin);
    for (let at = 0; at + 4 <= text.length; at++) {
      const value = text.readInt32LE(at);
      const isRelative = IMMEDIATE_LENGTHS.includes(distance - (at + 4) - value);
      if (!isRelative && value !== absolute) continue;
      const address = origin + BigInt(at);
      yield { address, isRelative, target: isRelative ? address + BigInt(value) : target };
    }
  }

  let btf: Btf | undefined;
  return {
    name,
    title: `the module ${name}`,
    buildId: loadedBuildId(name),
    symbols,
    hasFtrace: kernel.hasFtrace,
    origin,
    code,
    types: () => (btf ??= loadedModuleBtf(name)),
    regionOf: (address) => (address >= origin && address < end ? origin : undefined),
    references,
  };
}
