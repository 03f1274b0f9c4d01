// Where SystemTap's names for system calls are not the kernel's.
import { remembered } from '../../../../support/base/collections';
import { Syscall, syscalls } from '../../../../arch/x86/syscall-table';
import type { Script } from '../../syntax/tree';

/** SystemTap's alias of the older call fires for the newer one too, which is what today's C libraries use. */
export const NEWER_CALLS: ReadonlyMap<string, string> = new Map([
  ['clone', 'clone32'],
  ['epoll_create', 'epoll_create1'],
  ['eventfd', 'eventfd2'],
  ['getdents', 'getdents64'],
  ['inotify_init', 'inotify_init1'],
  ['pipe', 'pipe2'],
  ['signalfd', 'signalfd4'],
]);

export function olderCallOf({ name }: Syscall): Syscall | undefined {
  const [older] = [...NEWER_CALLS].find(([, newer]) => newer === name) ?? [];
  return older === undefined ? undefined : syscalls().get(older);
}

const namesByScript = new WeakMap<Script, ReadonlySet<string>>();

/**
 * The NAME of each `syscall.NAME` that the script writes. One that writes a name which only the kernel has, such as pipe2
 * or pread64, tells that call from its kin, so it gets the kernel's meaning of the call and not SystemTap's.
 */
export function callsNamedIn(script: Script): ReadonlySet<string> {
  return remembered(namesByScript, script, () => {
    const points = [...script.probes, ...script.aliases].flatMap((definition) => definition.points);
    return new Set(
      points.flatMap(({ components: [family, call] }) =>
        /^(nd_)?syscall$/.test(family.name) && call ? call.name : [],
      ),
    );
  });
}

const prefixed = (prefix: string, calls: string): [string, string][] =>
  calls.split(/\s+/).map((call) => [prefix + call, call]);

/** The aliases that fire for a call only if it is made by the 32-bit convention, each with its call. */
export const COMPAT_ALIASES: ReadonlyMap<string, string> = new Map([
  ...prefixed(
    'compat_',
    `adjtimex clock_nanosleep execve execveat fadvise64 fadvise64_64 fallocate ftruncate64 futex futimesat getitimer
    lookup_dcookie nanosleep ppoll pselect6 readahead recvmmsg rt_sigprocmask select setitimer signalfd truncate64 utime
    utimensat vmsplice`,
  ),
  ...prefixed('compat_sys_', 'msgctl msgrcv msgsnd recvmsg semctl semtimedop sendmsg shmat shmctl utimes'),
  ['pipe32', 'pipe'],
  ['pwrite32', 'pwrite64'],
  ['rt_sigaction32', 'rt_sigaction'],
  ['settimeofday32', 'settimeofday'],
  ['sigaction32', 'sigaction'],
  ['sysctl32', '_sysctl'],
  ['ustat32', 'ustat'],
]);
