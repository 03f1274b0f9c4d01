// Gathers what a destination has received.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { closing } from '../base/descriptors';
import { UserError, causeOf, errorCode, tolerating } from '../base/errors';
import { parseLine } from '../record/parse-line';
import { streamsIn } from '../record/trace-layout';
import { NAME_IN_DIRECTORY } from '../sinks/channels/path';
import { inspect, openChecked } from '../sinks/channels/planted';
import { Destination } from '../sinks/sink';

const { O_RDONLY, O_NONBLOCK } = fs.constants;
const LONGEST_KERNEL_LINE = 8192;
const MOST_JOURNAL_ENTRIES = 1_000_000;

/** An open file is read up to the size that it had, since it may grow. */
export type Content = Buffer | { readonly fd: number; readonly size: number };

export interface Collected {
  readonly name: string;
  readonly content: Content;
}

/** Nothing, unless it is a regular file. */
export function openPlainFile(file: string): Collected[] {
  if (!inspect(file)?.isFile()) return [];
  const fd = tolerating(['ENOENT'], () => openChecked(file, O_RDONLY | O_NONBLOCK));
  return fd === undefined ? [] : [{ name: path.basename(file), content: { fd, size: fs.fstatSync(fd).size } }];
}

/** The files of a log, with the parts that rotation has numbered, or those of a trace; oldest first. */
export function filesOfLog(place: string): string[] {
  if (!fs.statSync(place, { throwIfNoEntry: false })?.isDirectory()) {
    const parts = [place];
    while (fs.existsSync(`${place}.${parts.length}`)) parts.push(`${place}.${parts.length}`);
    return parts.reverse();
  }
  const names = fs.readdirSync(place);
  if (!names.includes('metadata')) return filesOfLog(path.join(place, NAME_IN_DIRECTORY));
  return streamsIn(names).map(({ name }) => path.join(place, name));
}

/** The other lines of the kernel's log are not ours to send. */
function kernelLog(): Buffer {
  const [fd, buffer] = [fs.openSync('/dev/kmsg', O_RDONLY | O_NONBLOCK), Buffer.alloc(LONGEST_KERNEL_LINE)];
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

function contentsOf({ target, path: place }: Destination): Collected[] {
  if (place === undefined && target === 'KLOG') return [{ name: 'kmsg', content: kernelLog() }];
  if (place === undefined && target === 'EVL') return [{ name: 'journal', content: journal() }];
  // The newest is opened first, so that a rotation meanwhile can repeat a part but never hides one.
  const files = place === undefined ? [] : filesOfLog(place).reverse().flatMap(openPlainFile).reverse();
  if (files.length === 0) throw new UserError('no file has them; send what their receiver has captured as well');
  return [...(target === 'LTT' && place ? openPlainFile(path.join(place, 'metadata')) : []), ...files];
}

/** Or else why there is nothing. */
export function collect(destination: Destination): Collected[] | string {
  try {
    return contentsOf(destination);
  } catch (error) {
    if (!(error instanceof UserError) && errorCode(error) === undefined) throw error;
    return causeOf(error);
  }
}
