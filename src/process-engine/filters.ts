// Whether a process's seccomp filters leave room for the jump.
import { statusField } from '../system/processes';

export function filtersAllowJump(pid: number): boolean {
  const filtersOf = (each: number): string => `${statusField(each, 'Seccomp')} ${statusField(each, 'Seccomp_filters')}`;
  return statusField(pid, 'Seccomp') === '0' || filtersOf(pid) === filtersOf(process.pid);
}
