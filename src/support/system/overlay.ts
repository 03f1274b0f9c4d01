// Files on overlayfs. The first change to one, even a `chmod`, copies it up from its lower layer. It keeps its device
// and inode numbers, but mappings and uprobes stay with the lower file, which no path through the overlay leads to any
// more.
import fs from 'node:fs';
import path from 'node:path';
import { O_PATH, closing, pathOfDescriptor } from '../base/descriptors';
import { tolerating } from '../base/errors';
import { homeOf, insideRoot } from './process-files';
import { GONE_OR_HIDDEN, readProcess } from './processes';

const OVERLAY_MAGIC = 0x794c7630;

interface OverlayFile {
  /** From the top of the overlay. */
  readonly name: string;
  readonly options: readonly string[];
}

function unescaped(text: string): string {
  const bytes = text.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
  return Buffer.from(bytes, 'latin1').toString();
}

export function isOnOverlay(file: string): boolean {
  return tolerating(GONE_OR_HIDDEN, () => fs.statfsSync(file).type) === OVERLAY_MAGIC;
}

/** `task` has the overlay among its mounts. */
function overlayFile(task: number, file: string): OverlayFile | undefined {
  const describe = (fd: number): OverlayFile | undefined => {
    const id = /^mnt_id:\s*(\d+)/m.exec(readProcess(process.pid, `fdinfo/${fd}`))?.[1];
    const mount = new RegExp(`^${id} \\S+ \\S+ (\\S+) (\\S+) .* - overlay \\S+ (\\S+)$`, 'm');
    const fields = mount.exec(readProcess(task, 'mountinfo'));
    if (!fields) return undefined;
    const [, top, mountPoint, options] = fields;
    const shown = insideRoot(task, fs.readlinkSync(pathOfDescriptor(fd)).replace(/ \(deleted\)$/, ''));
    const name = path.join(unescaped(top), path.relative(unescaped(mountPoint), shown));
    return { name, options: options.split(',').map(unescaped) };
  };
  return tolerating(GONE_OR_HIDDEN, () => closing(fs.openSync(file, O_PATH), describe));
}

/**
 * Where the lower layers may have the file. These are guesses, since the kernel shows each layer's path as it was given
 * to `mount`, in whatever namespace and working directory.
 */
export function lowerCopies(task: number, file: string): string[] {
  const { name, options } = overlayFile(task, file) ?? { name: '', options: [] };
  const layers = options.flatMap((option) => {
    const [, key, value] = /^(lowerdir\+?|datadir\+)=(.*)$/s.exec(option) ?? [];
    if (key !== 'lowerdir') return value ?? [];
    return (value.match(/(?:\\.|[^:\\])+/gs) ?? []).map((layer) => layer.replace(/\\(.)/gs, '$1'));
  });
  return layers.flatMap((layer) => {
    const starts = path.isAbsolute(layer) ? ['', `/proc/${task}/root`] : [`/proc/${task}/cwd/`, `${process.cwd()}/`];
    return starts.map((start) => start + path.join(layer, name));
  });
}

/** With `metacopy`, the data stay in the lower file until the file is opened for writing. */
export function copiesDataUp(file: string): boolean {
  const task = Number(homeOf(file)?.root.split('/')[2] ?? process.pid);
  const options = overlayFile(task, file)?.options;
  if (options === undefined || options.includes('metacopy=on')) return false;
  const byDefault = tolerating(GONE_OR_HIDDEN, () =>
    fs.readFileSync('/sys/module/overlay/parameters/metacopy', 'latin1'),
  );
  return options.includes('metacopy=off') || byDefault?.trim() !== 'Y';
}
