// What a script's host handlers see of the process that runs them, and of the kernel.
import fs from 'node:fs';
import { lazy } from '../../support/base/collections';
import { tolerating } from '../../support/base/errors';
import { PAGE_SIZE } from '../../support/base/words';
import { Helper, R0 } from '../../engine/kernel/ebpf/asm/assembly';
import { runOnce } from '../../engine/kernel/ebpf/asm/program';
import { tickNanoseconds } from '../../support/system/kernel';
import { readMappedKernelMemory } from '../../support/system/kernel-memory';
import { loadAddon, syscall } from '../../support/system/native';
import { readProcess, statFields } from '../../support/system/processes';

/** native/host/served_host.h calls these. It takes an exception, such as eBPF being denied, for no bytes or for 0. */
interface OwnProcess {
  /** The bytes before the first that cannot be read. */
  read(address: bigint, length: number): Buffer;
  /** What `push process` gives. */
  fact(number: number): bigint;
}

/** No process has this address, so a pointer that a probe has kept cannot be mistaken for one to our own strings. */
const STRINGS_START = 1n << 62n;
const KERNEL_START = 1n << 63n;

/** Our arguments, and then our environment. They fill whole pages, since a string is read past its end. */
const strings = lazy(() => {
  const [commandLine, environment] = ['cmdline', 'environ'].map((file) => readProcess(process.pid, file));
  const text = commandLine + environment;
  const bytes = Buffer.alloc(Math.ceil(text.length / PAGE_SIZE) * PAGE_SIZE);
  bytes.write(text, 'latin1');
  return { bytes, middle: STRINGS_START + BigInt(commandLine.length), end: STRINGS_START + BigInt(text.length) };
});

const ownTask = lazy((): bigint => {
  const [low, high] = [0, 32].map((shift) =>
    runOnce((asm) => {
      asm.call(Helper.currentTask);
      asm.compute(R0, '>>=', shift);
    }),
  );
  return (BigInt(high) << 32n) | BigInt(low);
});

const statField = (number: number) => (): bigint => BigInt(statFields(process.pid)[number]);

const loadAverage = (index: number) => (): bigint =>
  BigInt(fs.readFileSync('/proc/loadavg', 'latin1').split(' ')[index].replace('.', ''));

/** Those below 10 are the process engine's numbers too. The library has the ids of the user among its globals. */
const FACTS: Readonly<Partial<Record<number, () => bigint>>> = {
  1: statField(5),
  2: statField(6),
  3: () => STRINGS_START,
  4: () => strings().middle,
  5: () => strings().middle,
  6: () => strings().end,
  10: ownTask,
  11: loadAverage(0),
  12: loadAverage(1),
  13: loadAverage(2),
};

const OWN_PROCESS: OwnProcess = {
  read(address, length) {
    if (address >= KERNEL_START) return readMappedKernelMemory(address, length);
    if (address < STRINGS_START) return Buffer.alloc(0);
    const start = Number(address - STRINGS_START);
    return strings().bytes.subarray(start, start + length);
  },
  fact: (number) => FACTS[number]?.() ?? 0n,
};

/** Call it before a host handler runs. */
export const serveOwnProcess = lazy(() => (loadAddon('host') as { serve(own: OwnProcess): void }).serve(OWN_PROCESS));

const INITIAL_PID_NAMESPACE = 0xeffffffcn;

/** The inode of our pid namespace. */
export function ownPidNamespace(): bigint {
  return tolerating(['ENOENT'], () => BigInt(fs.statSync('/proc/self/ns/pid').ino)) ?? INITIAL_PID_NAMESPACE;
}

/** The unit of times(2), which gives the kernel's jiffies to any user. */
const CLOCK_TICK_NANOSECONDS = 10_000_000n;

/** What to add to the monotonic clock for the jiffies in nanoseconds. It is exact only as times(2) steps, so this waits. */
export function jiffiesOffset(): bigint {
  const before = syscall('times', 0);
  let now = before;
  while (now === before) now = syscall('times', 0);
  const [time, tick] = [process.hrtime.bigint(), tickNanoseconds()];
  return ((BigInt(now) * CLOCK_TICK_NANOSECONDS + tick - 1n) / tick) * tick - time;
}
