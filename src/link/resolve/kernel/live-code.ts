// The running kernel's code as it is beneath any kprobes, ours or another tool's.
import { remembered } from '../../../support/base/collections';
import { PAGE_SIZE } from '../../../support/base/words';
import { hasKernelBtf, kernelBtf } from '../../../binary/btf/kernel';
import { readKernelMemory } from '../../../support/system/kernel-memory';
import { KernelSymbols } from './symbols';

const PAGE = BigInt(PAGE_SIZE);
const TABLE_BUCKETS = 64;
const MAX_KPROBES = 100_000;
const KprobeFlag = { Gone: 1, Optimized: 4, Ftrace: 8 } as const;
const BREAKPOINT = 0xcc;
const JUMP = 0xe9;
const JUMP_OPERAND_LENGTH = 4;

/** A kprobe that replaces an instruction's first byte, or once it is optimised the first five with a jump. */
interface Patch {
  readonly address: bigint;
  readonly opcode: number;
  readonly optimized: boolean;
  displaced(): Buffer;
}

/** Walks the kernel's own table of kprobes, which only a kernel with all its symbols lets us find. */
function patchesIn(symbols: KernelSymbols): Patch[] {
  const table = symbols.addressOf('kprobe_table');
  if (table === undefined || !hasKernelBtf()) return [];
  const btf = kernelBtf();
  const [address, opcode, flags] = ['addr', 'opcode', 'flags'].map((member) => btf.offsetOf('kprobe', member));
  const saved = btf.findOffset('optimized_kprobe', 'optinsn') ?? 0;
  const buckets = readKernelMemory(table, TABLE_BUCKETS * 8);
  const pending = Array.from({ length: TABLE_BUCKETS }, (_, index) => buckets.readBigUInt64LE(index * 8));
  const patches: Patch[] = [];
  for (const node of pending) {
    if (node === 0n || pending.length > MAX_KPROBES) continue;
    const kprobe = readKernelMemory(node, flags + 4);
    pending.push(kprobe.readBigUInt64LE(0));
    const state = kprobe.readUInt32LE(flags);
    if (state & (KprobeFlag.Gone | KprobeFlag.Ftrace)) continue;
    patches.push({
      address: kprobe.readBigUInt64LE(address),
      opcode: kprobe[opcode],
      optimized: (state & KprobeFlag.Optimized) !== 0,
      displaced: () => readKernelMemory(node + BigInt(saved), JUMP_OPERAND_LENGTH),
    });
  }
  return patches;
}

/** A reader that keeps what it has read, and so serves one command. */
export function liveCodeReader(symbols: KernelSymbols): (address: bigint, length: number) => Buffer {
  let patches: Patch[] | undefined;
  const pages = new Map<bigint, Buffer>();
  return (address, length) => {
    const code = Buffer.alloc(length);
    for (let done = 0; done < length;) {
      const offset = (address + BigInt(done)) % PAGE;
      const page = address + BigInt(done) - offset;
      done += remembered(pages, page, () => readKernelMemory(page, PAGE_SIZE)).copy(code, done, Number(offset));
    }
    for (const patch of (patches ??= patchesIn(symbols))) {
      const at = Number(patch.address - address);
      if (code[at] === JUMP && (patch.optimized || patch.opcode !== JUMP)) patch.displaced().copy(code, at + 1);
      if (code[at] === JUMP || code[at] === BREAKPOINT) code[at] = patch.opcode;
    }
    return code;
  };
}
