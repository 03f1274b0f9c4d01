// Finds the file and offset behind an address through /proc, which works only while the process lives.
import fs from 'node:fs';
import { StackFrame } from '../record/backtrace';
import { isSameInodeNumber, linksTo } from '../../support/system/process-files';
import { Mapping, mappingsOf } from '../../support/system/processes';
import { BoundedCache } from './cache';
import { CodeFile } from './code-file';
import { ifReadable, withUntrustedFile } from './untrusted';

const files = new BoundedCache<string, CodeFile>(64);
/** The mappings last seen of each process, for when it has ended by the next lookup. */
const maps = new BoundedCache<number, { mappings: Mapping[] }>(1024);

type FileFrame = StackFrame & { kind: 'file' };

export function frameInProcess(address: bigint, pid: number): FileFrame | undefined {
  const last = maps.get(pid, () => ({ mappings: [] as Mapping[] }));
  const now = ifReadable(() => mappingsOf(pid));
  if (now?.length) last.mappings = now;
  return frameAmong(last.mappings, address, pid);
}

function codeOf(mapping: Mapping, pid: number): CodeFile | undefined {
  const isMapped = ({ ino }: fs.BigIntStats): boolean => isSameInodeNumber(ino, mapping.inode);
  for (const candidate of [mapping.path, ...linksTo(pid, mapping)]) {
    const code = withUntrustedFile(candidate, isMapped, (file) => new CodeFile(file));
    if (code) return code;
  }
  return undefined;
}

/** With an empty build-id if the file cannot be read; undefined if no file holds the address. */
export function frameAmong(mappings: readonly Mapping[], address: bigint, pid: number): FileFrame | undefined {
  const holder = mappings.find(({ start, end, inode }) => address >= start && address < end && inode !== 0n);
  if (!holder) return undefined;
  const { inode, path } = holder;
  const code = files.get(`${holder.device} ${inode} ${path}`, () => codeOf(holder, pid));
  for (const each of mappings.filter((mapping) => mapping.inode === inode && mapping.executable)) {
    const offset = code?.linkAddressOf(address, each.start, each.fileOffset);
    if (code && offset !== undefined)
      return { kind: 'file', file: { path, buildId: code.buildId }, offset, isReturn: false };
  }
  const fileOffset = address - holder.start + holder.fileOffset;
  return { kind: 'file', file: { path, buildId: '' }, offset: fileOffset, isReturn: false };
}
