// Asks the SELinux policy, through selinuxfs, what a process may do.
import fs from 'node:fs';
import { closing } from '../base/descriptors';
import { tolerating } from '../base/errors';
import { readProcess } from './processes';

const SELINUX = '/sys/fs/selinux';
const NO_ANSWER = ['ENOENT', 'EACCES', 'EPERM', 'EINVAL'];
const PERMISSIVE_DOMAIN = 1;

const numberIn = (file: string): number => parseInt(fs.readFileSync(`${SELINUX}/${file}`, 'latin1'));

/** The answer comes from the descriptor that took the question. */
function ask(question: string): string {
  return closing(fs.openSync(`${SELINUX}/access`, 'r+'), (fd) => {
    const answer = Buffer.alloc(256);
    fs.writeSync(fd, question);
    return answer.toString('latin1', 0, fs.readSync(fd, answer, 0, answer.length, 0));
  });
}

/** Whether the process may map no code that is not from a file. False where the policy cannot be asked. */
export function deniesExecmem(pid: number): boolean {
  const isDenied = (): boolean => {
    if (numberIn('enforce') === 0) return false;
    const context = readProcess(pid, 'attr/current').replace(/[\0\n]+$/, '');
    const fields = ask(`${context} ${context} ${numberIn('class/process/index')}`).split(' ');
    const [allowed, flags] = [fields[0], fields[5]].map((field) => parseInt(field, 16));
    const execmem = 1 << (numberIn('class/process/perms/execmem') - 1);
    return (allowed & execmem) === 0 && (flags & PERMISSIVE_DOMAIN) === 0;
  };
  return tolerating(NO_ANSWER, isDenied) ?? false;
}
