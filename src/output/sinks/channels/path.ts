import path from 'node:path';
import { UserError } from '../../../support/base/errors';
import { Channel } from '../channel';
import { CapFor } from '../size-cap';
import { DeviceChannel, FifoChannel } from './descriptor';
import { FileChannel } from './file';
import { InheritedChannel } from './inherited';
import { inspect } from './planted';
import { SocketChannel } from './socket';

export const NAME_IN_DIRECTORY = 'dprobes.log';

function inheritedDescriptor(name: string): number | undefined {
  if (name === '-' || name === '/dev/stdout') return 1;
  if (name === '/dev/stderr') return 2;
  const match = /^\/(?:dev|proc\/self)\/fd\/(\d+)$/.exec(name);
  return match ? Number(match[1]) : undefined;
}

/** The channel for whatever `--log-to` named. */
export function channelTo(name: string, capFor?: CapFor): Channel {
  const fd = inheritedDescriptor(name);
  if (fd !== undefined) return new InheritedChannel(name === '-' ? 'standard output' : name, fd);
  const stats = inspect(name);
  if (!stats || stats.isFile()) return new FileChannel(name, capFor?.(name));
  if (stats.isDirectory()) return channelTo(path.join(name, NAME_IN_DIRECTORY), capFor);
  if (stats.isSocket()) return new SocketChannel(name);
  if (stats.isFIFO()) return new FifoChannel(name);
  if (stats.isCharacterDevice()) return new DeviceChannel(name);
  throw new UserError('it is a disk, whose contents would be overwritten; name a file');
}
