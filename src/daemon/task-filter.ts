// `--unit`, `--cgroup` and `--comm` for a process that is running. src/ebpf/gate decides the same for one that starts.
import { globMatcher } from '../base/glob';
import { partsOf, unitNamed } from '../ebpf/gate/cgroup';
import { TaskFilter } from '../ebpf/handlers';
import { OWN_PROCESS_NAME } from '../ebpf/layout';
import { readProcess, statusField } from '../system/processes';

const nameOf = (pid: number): string => readProcess(pid, 'comm').slice(0, -1);

function cgroupOf(pid: number): string[] {
  const path = /^0::(.*)$/m.exec(readProcess(pid, 'cgroup'))?.[1] ?? '';
  return Buffer.from(path, 'latin1').toString().split('/').filter(Boolean);
}

/** Only slices are above a unit. */
function isInUnit(names: readonly string[], unit: string): boolean {
  const at = names.indexOf(unit);
  return at >= 0 && names.slice(0, at).every((name) => name.endsWith('.slice'));
}

/** Our own processes pass no filter. */
export function taskMatcher({ unit, cgroup, comm }: TaskFilter = {}): (pid: number) => boolean {
  const matchesName = comm === undefined ? () => true : globMatcher(Buffer.from(comm).toString('latin1'));
  const parts = cgroup === undefined ? [] : partsOf(cgroup);
  return (pid) => {
    const name = nameOf(pid);
    if (!matchesName(name) || (name === OWN_PROCESS_NAME && parseInt(statusField(pid, 'Uid') ?? '') === 0))
      return false;
    const names = unit === undefined && cgroup === undefined ? [] : cgroupOf(pid);
    return (
      parts.every((part, index) => part === names[index]) && (unit === undefined || isInUnit(names, unitNamed(unit)))
    );
  };
}
