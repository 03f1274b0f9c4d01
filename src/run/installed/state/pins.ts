// The maps in the state directory's bpffs.
import fs from 'node:fs';
import { closing } from '../../../support/base/descriptors';
import { walkRunningTasks } from '../../../engine/kernel/attach/process-events';
import { StatusTable } from '../../../engine/kernel/status';
import { AreaHeader } from '../../../model/program/data-layout';
import { openPinned, pin } from '../../../support/system/bpf';
import { Protection, mapShared, unmap } from '../../../support/system/native';
import { StateDirectory } from './directory';
import { PinnedLinks } from './pinned-links';
import { Installed, Part } from './registry';

export const Pin = {
  ring: 'ring',
  globals: 'globals',
  starts: 'starts',
  locals: (program: Pick<Installed, 'localsId'>): string => `locals-${program.localsId}`,
  data: (program: Installed): string => `data-${program.dataId}`,
  status: (part: Pick<Part, 'id'>): string => `status-${part.id}`,
  recorder: (part: Part): string => `recorder-${part.id}`,
  timer: (part: Part): string => `timer-${part.id}`,
} as const;

export function ensureMap(directory: StateDirectory, name: string, create: () => number): void {
  if (fs.existsSync(directory.pinned(name))) return;
  const fd = create();
  pin(fd, directory.pinned(name));
  fs.closeSync(fd);
}

export function usingMap<T>(directory: StateDirectory, name: string, use: (fd: number) => T): T {
  return closing(openPinned(directory.pinned(name)), use);
}

export function hasRecorder(directory: StateDirectory, part: Part): boolean {
  return fs.existsSync(directory.pinned(Pin.recorder(part)));
}

export function openStatus(directory: StateDirectory, part: Pick<Part, 'id' | 'capacity'>): StatusTable {
  return usingMap(directory, Pin.status(part), (fd) => new StatusTable(fd, part.capacity));
}

export function usingStatus<T>(directory: StateDirectory, part: Part, use: (status: StatusTable) => T): T {
  const status = openStatus(directory, part);
  try {
    return use(status);
  } finally {
    status.close();
  }
}

export function switchProgram(directory: StateDirectory, { parts, type }: Installed, enabled: boolean): void {
  for (const part of parts) usingStatus(directory, part, (status) => status.setEnabled(enabled));
  if (!enabled || type !== 'kernel') return;
  for (const attachment of parts.flatMap((part) => part.attachments))
    walkRunningTasks(new PinnedLinks(directory, attachment));
}

/** The daemon runs a script's host unit, and switches the other units on once the script has `begun`. */
export function progressOf(directory: StateDirectory, host: Installed): { begun: boolean; stopped: boolean } {
  const memory = usingMap(directory, Pin.data(host), (fd) => mapShared(fd, 0, AreaHeader.size, Protection.Read));
  const header = new Uint8Array(memory);
  const progress = { begun: header[AreaHeader.begun] !== 0, stopped: header[AreaHeader.stopped] !== 0 };
  unmap(memory);
  return progress;
}
