import { BigIntStats } from 'node:fs';
import { FileIdentity } from './plan';

export function identityOf(stats: BigIntStats): FileIdentity {
  return {
    device: stats.dev,
    inode: stats.ino,
    size: stats.size,
    modifiedNs: stats.mtimeNs,
    bornNs: stats.birthtimeNs,
  };
}

export function sameInode(a: FileIdentity, b: FileIdentity): boolean {
  return a.device === b.device && a.inode === b.inode;
}

export function sameVersion(a: FileIdentity, b: FileIdentity): boolean {
  return sameInode(a, b) && a.size === b.size && a.modifiedNs === b.modifiedNs;
}

/** Whether an overlay has copied the file up to its upper layer between the two calls of stat. */
export function wasCopiedUp(before: FileIdentity, now: FileIdentity): boolean {
  return sameVersion(before, now) && before.bornNs !== undefined && before.bornNs !== now.bornNs;
}
