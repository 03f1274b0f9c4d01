// Sets debug registers, and keeps their links.
import fs from 'node:fs';
import { causeOf, errorCode } from '../../../support/base/errors';
import { linkPerfEvent } from '../../../support/system/perf';
import { LinkStore, nameFor } from '../link-store';
import { StatusTable } from '../status';
import { PROGRAM_NAME } from './watches';

/**
 * A thread created while we arm its siblings may or may not inherit the watchpoint. So we start over, up to this often.
 */
const ATTEMPTS = 4;

export interface ArmingContext {
  readonly links: LinkStore;
  readonly status: StatusTable;
  notify(message: string): void;
}

/** One debug register of one thread or CPU. */
export interface DebugRegister {
  readonly place: number;
  /** 0 for the kernel. */
  readonly pid: number;
  /** Unique among the place's registers. */
  readonly name: string;
  open(): number;
}

export interface Failure extends Pick<DebugRegister, 'place' | 'pid'> {
  readonly error: unknown;
}

/** `wanted` lists the registers that should be set right now. Gives one failure for each place and process. */
export function setRegisters(store: LinkStore, wanted: () => DebugRegister[]): Failure[] {
  const nameOf = ({ place, name }: DebugRegister): string => nameFor(place, name);
  for (let attempt = 1; ; attempt++) {
    const registers = wanted();
    const links = new Map<string, number>();
    const failures = new Map<string, Failure>();
    for (const register of registers) {
      const { place, pid } = register;
      try {
        store.use(nameFor(place, PROGRAM_NAME), (program) => {
          links.set(nameOf(register), linkPerfEvent(program, register.open(), 0n));
        });
      } catch (error) {
        if (errorCode(error) !== 'ESRCH') failures.set(`${place} ${pid}`, { place, pid, error });
      }
    }
    const tried = new Set(registers.map(nameOf));
    if (attempt === ATTEMPTS || wanted().every((register) => tried.has(nameOf(register)))) {
      for (const [name, link] of links) store.keep(name, link);
      return [...failures.values()];
    }
    for (const link of links.values()) fs.closeSync(link);
  }
}

export function reportFailure({ status, notify }: ArmingContext, { place, pid, error }: Failure): void {
  const cause = errorCode(error) === 'ENOSPC' ? 'all of its debug registers are in use' : causeOf(error);
  status.countMiss(place);
  notify(`a watchpoint is not armed in ${pid === 0 ? 'the kernel' : `process ${pid}`}: ${cause}`);
}
