// Links that are pinned in a bpffs.
import fs from 'node:fs';
import { setTimeout as pause } from 'node:timers/promises';
import { closing } from '../../support/base/descriptors';
import { tolerating } from '../../support/base/errors';
import { BpfCommand, bpf, objectInfo, openPinned } from '../../support/system/bpf';

/** A bound on waiting, since another tool may hold one of our programs forever. Our links are gone long before it. */
const TIMEOUT_MS = 10_000;
const TIMEOUT_PER_LINK_MS = 250;

export const releaseTimeoutMs = (links: number): number => TIMEOUT_MS + TIMEOUT_PER_LINK_MS * links;

export const isLinkName = (name: string): boolean => name.includes('link-');

export const programOf = (link: number): number => objectInfo(link, 12).readUInt32LE(8);

/** Lends out a descriptor. Does nothing if the pin is gone. */
export function usePinned(path: string, action: (fd: number) => void): void {
  const fd = tolerating(['ENOENT'], () => openPinned(path));
  if (fd !== undefined) closing(fd, action);
}

function programExists(id: number): boolean {
  const fd = tolerating(['ENOENT'], () => bpf(BpfCommand.ProgramById, { 0: id }));
  if (fd !== undefined) fs.closeSync(fd);
  return fd !== undefined;
}

/**
 * Polls until the programs are gone. The kernel releases unpinned links in the background, and does not signal the end.
 */
export async function awaitRelease(programs: Iterable<number>, links: number): Promise<void> {
  const deadline = performance.now() + releaseTimeoutMs(links);
  for (const id of programs) while (programExists(id) && performance.now() < deadline) await pause(2);
}
