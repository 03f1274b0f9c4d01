// Tests the path of the program that the current task runs. Unlike an inode, a path still fits once the file is replaced.
import { Assembly, Helper, R0, R1, R2, R6, R7, R8, R9, Routine, label } from '../asm/assembly';
import { follow, followChain, followMember, offsetOf } from '../hooks/task';
import { Local } from '../scratch';

const [DENTRY, MOUNT, TASK_ROOT, NAME] = [R6, R7, R8, R9];
/** How many mounts may lie on one directory. */
const STACKED_MOUNTS = 4;

/** While DENTRY is the root of its mount, moves to the mount point. MOUNT is a `struct mount`. */
function leaveMounts(asm: Assembly): void {
  const done = label();
  for (let round = 0; round < STACKED_MOUNTS; round++) {
    asm.jumpIf(DENTRY, '==', TASK_ROOT, done);
    follow(asm, MOUNT, offsetOf('mount', 'mnt') + offsetOf('vfsmount', 'mnt_root'));
    asm.jumpIf(R0, '!=', DENTRY, done);
    followMember(asm, MOUNT, 'mount', 'mnt_mountpoint');
    asm.move(DENTRY, R0);
    followMember(asm, MOUNT, 'mount', 'mnt_parent');
    asm.move(MOUNT, R0);
  }
  asm.place(done);
}

function returnUnlessNamed(asm: Assembly, name: string): void {
  const bytes = Buffer.from(`${name}\0`);
  follow(asm, DENTRY, offsetOf('dentry', 'd_name') + offsetOf('qstr', 'name'));
  asm.move(NAME, R0);
  for (let offset = 0; offset < bytes.length; offset += 8) {
    const word = Buffer.alloc(8);
    const length = bytes.copy(word, 0, offset);
    asm.store(Local.temporary, 0);
    asm.call(Helper.readKernel, Local.temporary, length, NAME);
    asm.load(R1, Local.temporary);
    asm.move(R2, word.readBigUInt64LE());
    asm.when(R1, '!=', R2, () => asm.return(0));
    asm.compute(NAME, '+=', 8);
  }
}

/** Gives 1 if the program has this path from the task's root, or from the root of its mount namespace. */
export function runsProgram(path: string): Routine {
  const body = (asm: Assembly): void => {
    const file = NAME;
    asm.call(Helper.currentTask);
    asm.move(file, R0);
    followMember(asm, R0, 'task_struct', 'fs');
    follow(asm, R0, offsetOf('fs_struct', 'root') + offsetOf('path', 'dentry'));
    asm.move(TASK_ROOT, R0);
    followChain(asm, file, 'task_struct.mm');
    followMember(asm, R0, 'mm_struct', 'exe_file');
    asm.move(file, R0);
    follow(asm, file, offsetOf('file', 'f_path') + offsetOf('path', 'dentry'));
    asm.move(DENTRY, R0);
    follow(asm, file, offsetOf('file', 'f_path') + offsetOf('path', 'mnt'));
    asm.set(MOUNT, R0, '-=', offsetOf('mount', 'mnt'));
    for (const name of path.split('/').slice(1).reverse()) {
      leaveMounts(asm);
      returnUnlessNamed(asm, name);
      followMember(asm, DENTRY, 'dentry', 'd_parent');
      asm.move(DENTRY, R0);
    }
    leaveMounts(asm);
    asm.when(DENTRY, '==', TASK_ROOT, () => asm.return(1));
    // Only the namespace's first mount is its own mount point.
    follow(asm, MOUNT, offsetOf('mount', 'mnt') + offsetOf('vfsmount', 'mnt_root'));
    asm.when(R0, '==', DENTRY, () => asm.return(1));
    asm.return(0);
  };
  return { name: `runs ${path}`, body };
}
