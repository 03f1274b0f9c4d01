// Linux 6.18 turns a uprobe on a 5-byte `nop` into a call after its first hit. The call overwrites the red zone, the
// 128 bytes below the stack pointer where a function may keep its variables. Fixed kernels leave such a `nop` alone.
import { append, lazy } from '../../support/base/collections';
import { Plan } from '../../model/plan/plan';
import { Refusal } from '../../model/program/binding';
import { UserModule } from '../../link/resolve/user/module';
import { isKernelAtLeast } from '../../support/system/kernel';
import { isNop } from '../../arch/x86/exclusions';
import { moduleAt } from './probed-file';
import { runTrial } from './tiny-program';

interface NopSite {
  readonly place: number;
  readonly address: bigint;
}

const NOP5 = [0x0f, 0x1f, 0x44, 0x00, 0x00];

const OVERWRITES: Refusal = {
  status: 'EXCLUDED OPCODE',
  cause:
    "this kernel turns a uprobe on a 5-byte nop into a call, which overwrites the function's variables below the " +
    'stack pointer; probe the next instruction, or use a scoped run on the process engine',
};

/** A program that runs its `nop` twice, and exits with 1 if the word below the stack pointer is no longer 0. */
const TRIAL = [
  NOP5,
  [0xff, 0xc3], // inc ebx
  [0x83, 0xfb, 0x02], // cmp ebx, 2
  [0x72, 0xf4], // jb to the nop
  [0x48, 0x83, 0x7c, 0x24, 0xf8, 0x00], // cmp qword [rsp - 8], 0
  [0x40, 0x0f, 0x95, 0xc7], // setne dil
  [0xb8, 60, 0, 0, 0], // mov eax, SYS_exit
  [0x0f, 0x05], // syscall
].flat();

/** Vendors backport both the bug and its fix, so the version decides only if the trial cannot run. */
export const overwritesRedZone = lazy(() => {
  const status = runTrial(TRIAL);
  return typeof status === 'number' ? status !== 0 : isKernelAtLeast(6, 18);
});

function notAtEntries(path: string, sites: readonly NopSite[]): NopSite[] {
  const module = UserModule.open(path);
  try {
    return sites.filter(({ address }) => !module.isEntry(address));
  } finally {
    module.close();
  }
}

/** The places whose `nop` is unsafe on this kernel. At an entry, and after a call, the red zone holds nothing. */
export function redZoneRefusals(plan: Plan, overwrites = overwritesRedZone): Map<number, Refusal> {
  const { module, sites } = plan;
  const byFile = new Map<string, NopSite[]>();
  for (const { place, trigger } of module.wordBits === 64 ? sites.filter(({ role }) => role !== 'afterCall') : []) {
    if (trigger.kind !== 'breakpoint' || trigger.bytes.length !== NOP5.length || !isNop(trigger.bytes)) continue;
    const { address, companion } = trigger;
    const { name, file } = moduleAt(plan, companion);
    append(byFile, file?.path ?? name, { place, address });
  }
  if (byFile.size === 0 || !overwrites()) return new Map();
  const endangered = [...byFile].flatMap(([path, nops]) => notAtEntries(path, nops));
  return new Map(endangered.map(({ place }) => [place, OVERWRITES]));
}
