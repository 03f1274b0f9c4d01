// Gathers what a destination has received.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { closing } from '../../support/base/descriptors';
import { UserError, causeOf, isExpected, tolerating } from '../../support/base/errors';
import { parseLine } from '../record/parse-line';
import { streamsIn } from '../record/trace-layout';
import { NAME_IN_DIRECTORY } from '../sinks/channels/path';
import { inspect, openChecked } from '../sinks/channels/planted';
import { Destination } from '../sinks/sink';

const { O_RDONLY, O_NONBLOCK } = fs.constants;
const LONGEST_KERNEL_LINE = 8192;
const MOST_JOURNAL_ENTRIES = 1_000_000;

/** An open file may grow, so it is read only up to the size that it had when it was opened. */
export type Content = Buffer | { readonly fd: number; readonly size: number };

export interface Collected {
  readonly name: string;
  readonly content: Content;
}

/** Empty unless the path is a regular file. */
export function openPlainFile(file: string): Collected[] {
  if (!inspect(file)?.isFile()) return [];
  const fd = tolerating(['ENOENT'], () => openChecked(file, O_RDONLY | O_NONBLOCK));
  return fd === undefined ? [] : [{ name: path.basename(file), content: { fd, size: fs.fstatSync(fd).size } }];
}

/** The files of a log, with the parts that rotation has numbered, or those of a trace; oldest first. */
export function filesOfLog(destination: string): string[] {
  if (!fs.statSync(destination, { throwIfNoEntry: false })?.isDirectory()) {
    const parts = [destination];
    while (fs.existsSync(`${destination}.${parts.length}`)) parts.push(`${destination}.${parts.length}`);
    return parts.reverse();
  }
  const names = fs.readdirSync(destination);
  if (!names.includes('metadata')) return filesOfLog(path.join(destination, NAME_IN_DIRECTORY));
  return streamsIn(names).map(({ name }) => path.join(destination, name));
}

/** Only our own lines of the kernel log: the others are not ours to pass on. */
function kernelLog(): Buffer {
  const fd = fs.openSync('/dev/kmsg', O_RDONLY | O_NONBLOCK);
  const buffer = Buffer.alloc(LONGEST_KERNEL_LINE);
  const lines: string[] = [];
  // EPIPE tells that the kernel has overwritten lines meanwhile.
  const read = (): number => tolerating(['EPIPE'], () => fs.readSync(fd, buffer)) ?? 0;
  closing(fd, () => {
    for (let size; (size = tolerating(['EAGAIN'], read)) !== undefined;) {
      const [line] = buffer.toString('utf8', 0, size).split('\n');
      if (parseLine(line) || line.includes(';dprobes: ')) lines.push(`${line}\n`);
    }
  });
  return Buffer.from(lines.join(''));
}

function journal(): Buffer {
  const options = ['--quiet', '--all', '--output=cat', `--lines=${MOST_JOURNAL_ENTRIES}`, '--identifier=dprobes'];
  const { status, stdout } = spawnSync('journalctl', options, { maxBuffer: 1 << 30 });
  if (status !== 0) throw new UserError("journalctl cannot read it; send the system log's file as well");
  return stdout;
}

function contentsOf({ target, path: destination }: Destination): Collected[] {
  if (destination === undefined && target === 'KLOG') return [{ name: 'kmsg', content: kernelLog() }];
  if (destination === undefined && target === 'EVL') return [{ name: 'journal', content: journal() }];
  // The newest is opened first, so that a rotation meanwhile can repeat a part but never hides one.
  const files = destination === undefined ? [] : filesOfLog(destination).reverse().flatMap(openPlainFile).reverse();
  if (files.length === 0) throw new UserError('no file has them; send what their receiver has captured as well');
  return [...(target === 'LTT' && destination ? openPlainFile(path.join(destination, 'metadata')) : []), ...files];
}

/** The files that hold the destination's records, or the reason why there are none. */
export function collect(destination: Destination): Collected[] | string {
  try {
    return contentsOf(destination);
  } catch (error) {
    if (!isExpected(error)) throw error;
    return causeOf(error);
  }
}
