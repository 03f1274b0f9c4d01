// An inserted script is several programs with one data area: its host unit, and after it one for each module.
// The daemon runs the host unit, and it alone switches the others on, once the begin handlers have run.
import { AreaHeader } from '../program/data-layout';
import { Protection, mapShared, unmap } from '../system/native';
import { StateDirectory } from './directory';
import { Pin, usingMap } from './pins';
import { Installed } from './registry';

/** The program itself, or with a script's host unit all of its units. */
export function unitsOf(program: Installed, programs: readonly Installed[]): Installed[] {
  return program.type === 'host' ? programs.filter(({ dataId }) => dataId === program.dataId) : [program];
}

export function progressOf(directory: StateDirectory, host: Installed): { begun: boolean; stopped: boolean } {
  const memory = usingMap(directory, Pin.data(host), (fd) => mapShared(fd, 0, AreaHeader.size, Protection.Read));
  const header = new Uint8Array(memory);
  const progress = { begun: header[AreaHeader.begun] !== 0, stopped: header[AreaHeader.stopped] !== 0 };
  unmap(memory);
  return progress;
}
