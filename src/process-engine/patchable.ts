// Whether the kernel lets a tracer write to its target's code, which proc_mem.force_override decides.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { closing } from '../base/descriptors';
import { tolerating } from '../base/errors';
import { PAGE_SIZE } from '../base/words';
import { Protection, builtFile, syscall } from '../system/native';

const PRIVATE_AND_ANONYMOUS = 0x22;

function canWriteOwnReadOnlyPage(): boolean {
  const page = syscall('mmap', 0, PAGE_SIZE, Protection.Read, PRIVATE_AND_ANONYMOUS, -1, 0);
  const write = (): number =>
    closing(fs.openSync('/proc/self/mem', 'r+'), (memory) => fs.writeSync(memory, Buffer.alloc(1), 0, 1, page));
  try {
    return tolerating(['EIO', 'EACCES', 'EPERM'], write) === 1;
  } finally {
    syscall('munmap', page, PAGE_SIZE);
  }
}

/** A kernel may allow it to tracers alone, so the helper has the last word. Most runs need not start it. */
export function whyCodeIsUnwritable(): string | undefined {
  if (canWriteOwnReadOnlyPage()) return undefined;
  if (spawnSync(builtFile('dprobes-tracer'), ['may-patch'], { stdio: 'ignore' }).status === 0) return undefined;
  return "the kernel does not let a tracer write to a process's code; boot it with proc_mem.force_override=ptrace";
}
