import fs from 'node:fs';
import path from 'node:path';
import { UserError } from '../../base/errors';
import { Channel } from '../channel';
import { DeviceChannel, FifoChannel } from './descriptor';
import { FileChannel } from './file';
import { InheritedChannel } from './inherited';
import { SocketChannel } from './socket';

const NAME_IN_DIRECTORY = 'dprobes.log';

function inheritedDescriptor(name: string): number | undefined {
  if (name === '-' || name === '/dev/stdout') return 1;
  if (name === '/dev/stderr') return 2;
  const match = /^\/(?:dev|proc\/self)\/fd\/(\d+)$/.exec(name);
  return match ? Number(match[1]) : undefined;
}

/** What is at the path, if anything. Refuses a symbolic link that could turn our writes on someone's file. */
export function inspect(name: string): fs.Stats | undefined {
  const link = fs.lstatSync(name, { throwIfNoEntry: false });
  if (!link?.isSymbolicLink()) return link;
  const stats = fs.statSync(name, { throwIfNoEntry: false });
  if (stats && !stats.isFile() && [0, process.geteuid?.()].includes(link.uid)) return stats;
  throw new UserError('it is a symbolic link, which anyone may have planted; name the file that it leads to');
}

/** The channel for whatever `--log-to` named. */
export function channelTo(name: string): Channel {
  const fd = inheritedDescriptor(name);
  if (fd !== undefined) return new InheritedChannel(name === '-' ? 'standard output' : name, fd);
  const stats = inspect(name);
  if (!stats || stats.isFile()) return new FileChannel(name);
  if (stats.isDirectory()) return channelTo(path.join(name, NAME_IN_DIRECTORY));
  if (stats.isSocket()) return new SocketChannel(name);
  if (stats.isFIFO()) return new FifoChannel(name);
  if (stats.isCharacterDevice()) return new DeviceChannel(name);
  throw new UserError('it is a disk, whose contents would be overwritten; name a file');
}
