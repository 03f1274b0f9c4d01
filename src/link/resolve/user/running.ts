// What the name of a module means for a process that is running: the file that it has mapped, wherever that is by now.
import fs from 'node:fs';
import path from 'node:path';
import { lazy, remembered } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { resolvedUnder, stagedPath } from '../../../support/base/paths';
import { isOnOverlay, lowerCopies } from '../../../support/system/overlay';
import {
  LoadedFile,
  ReachedFile,
  loadedFilesOf,
  insideRoot,
  isSameFile,
  livingTask,
  reach,
  rootOf,
  statIfReachable,
} from '../../../support/system/process-files';
import { filePageAt, pageOfFile } from '../../../support/system/process-memory';
import { processTree, readProcess } from '../../../support/system/processes';

/** What a package manager or an administrator appends to the name of a file that makes way for another. */
const ASIDE = /^(\.dpkg-\w+|;\w+|\.old|\.bak|~)$/;
const VERSION = /^(\.\d+)+$/;

export interface RunningFile {
  /** Where it can be read. */
  readonly path: string;
  /** What to call it, if that path is one through /proc or into a layer. */
  readonly name?: string;
}

interface Mapped extends LoadedFile {
  readonly reached: () => ReachedFile | undefined;
}

function withReach(file: LoadedFile): Mapped {
  return { ...file, reached: lazy(() => reach(file)) };
}

/** The copy in a lower layer, if the process mapped the file before an overlay copied it up. */
function beforeCopyUp({ pid, task, name, mappings: [{ start, fileOffset }] }: LoadedFile, reached: string): string {
  const page = isOnOverlay(reached) ? filePageAt(task, start) : undefined;
  const upper = page && pageOfFile(reached, fileOffset);
  if (!page || !upper || (upper.frame === page.frame && upper.bytes.equals(page.bytes))) return reached;
  const lower = lowerCopies(task, reached).find((copy) => {
    const other = statIfReachable(copy)?.isFile() ? pageOfFile(copy, fileOffset) : undefined;
    return other?.frame === page.frame && other.bytes.equals(page.bytes);
  });
  if (lower !== undefined || upper.bytes.equals(page.bytes)) return lower ?? reached;
  throw new UserError(
    `process ${pid} runs ${name} as it was before it was overwritten on an overlay, and the layer that has that copy cannot be found; restart the process`,
  );
}

export class RunningFiles {
  /** The directory that the process has for `/`. */
  readonly root: string;
  private readonly own: readonly Mapped[];
  private readonly found = new Map<string, RunningFile>();
  /** The files that descendants have mapped, each from the first process that has it. */
  private readonly ofChildren = lazy(() => {
    const files = new Map<string, LoadedFile>();
    for (const child of this.withChildren ? processTree(this.pid).slice(1) : []) {
      for (const file of loadedFilesOf(child)) {
        const [{ device, inode, path: shown }] = file.mappings;
        remembered(files, `${device} ${inode} ${shown}`, () => file);
      }
    }
    return [...files.values()].map(withReach);
  });

  /** `note` is told when a name does not mean the file that is there now. */
  constructor(
    readonly pid: number,
    private readonly withChildren = false,
    private readonly note: (message: string) => void = () => undefined,
  ) {
    this.root = rootOf(livingTask(pid));
    this.own = loadedFilesOf(pid).map(withReach);
  }

  /** The paths of all that is mapped, the process's own first. */
  names(): string[] {
    return [...new Set([...this.own, ...this.ofChildren()].map(({ name }) => name))];
  }

  isMapped(name: string): boolean {
    return this.copiesOf(name).length > 0;
  }

  /** For an absolute path. A file not yet mapped is sought where the process would load it, and then on our side. */
  find(name: string): RunningFile {
    return remembered(this.found, name, () => {
      const [chosen, ...others] = this.copiesOf(name);
      if (chosen) return this.choose(name, chosen, others);
      const [theirs, ours] = [statIfReachable(stagedPath(name, this.root)), statIfReachable(name)];
      if (!theirs || isSameFile(theirs, ours) || name.startsWith('/proc/')) return { path: name };
      return { path: stagedPath(name, this.root), name: resolvedUnder(name, this.root) };
    });
  }

  /** The files that the name leads to, and then those that it led to when they were mapped. */
  private copiesOf(name: string): Mapped[] {
    const present = this.presentFiles(name);
    const isPresent = (file: Mapped): boolean => present.some((stats) => isSameFile(file.reached()?.stats, stats));
    const targets = [resolvedUnder(name, this.root), resolvedUnder(name, '/')];
    const links = [this.root, '/'].map((root) =>
      path.join(resolvedUnder(path.dirname(name), root), path.basename(name)),
    );
    const hadName = (file: Mapped): boolean =>
      [file.name, insideRoot(file.task, file.name)].some((each) => {
        // The link libx.so.1 may have moved on from libx.so.1.2 to libx.so.1.3.
        const hasSuffix = (start: string, suffix: RegExp): boolean =>
          each.startsWith(start) && suffix.test(each.slice(start.length));
        const wasLinked = /\.so\b/.test(name) && links.some((link) => hasSuffix(link, VERSION));
        return wasLinked || targets.some((target) => each === target || hasSuffix(target, ASIDE));
      });
    const among = (files: readonly Mapped[]): Mapped[] => {
      const earlier = files.filter((file) => !isPresent(file) && (hadName(file) || this.wasStartedAs(name, file)));
      return [...files.filter(isPresent), ...earlier];
    };
    return [...among(this.own), ...among(this.ofChildren())];
  }

  private presentFiles(name: string): (fs.BigIntStats | undefined)[] {
    return [stagedPath(name, this.root), name].map(statIfReachable);
  }

  /** As /opt/current/app, say, where the link has since been turned to another release. */
  private wasStartedAs(name: string, file: Mapped): boolean {
    if (path.basename(file.name) !== path.basename(name)) return false;
    return Buffer.from(readProcess(file.task, 'cmdline').split('\0', 1)[0], 'latin1').toString() === name;
  }

  private choose(name: string, chosen: Mapped, others: readonly Mapped[]): RunningFile {
    const { pid } = chosen;
    const reached = chosen.reached();
    if (!reached) {
      const cause = chosen.isDeleted ? 'has since been replaced or deleted' : 'no path leads to';
      throw new UserError(
        `process ${pid} runs a copy of ${name} that ${cause}, and only root may open that; run as root, or restart the process`,
      );
    }
    const [theirs, ours] = this.presentFiles(name);
    if (!isSameFile(reached.stats, theirs) && !isSameFile(reached.stats, ours)) {
      this.note(
        `process ${pid} runs a copy of ${name} that has since been replaced or deleted; the probes are for that copy`,
      );
    }
    for (const other of others.filter((each) => !isSameFile(each.reached()?.stats, reached.stats))) {
      const remedy = other.pid === pid ? '' : '; give it a run of its own';
      this.note(`process ${other.pid} runs another copy of ${name}, which gets no probes${remedy}`);
    }
    const file = beforeCopyUp(chosen, reached.path);
    return file === reached.path && isSameFile(reached.stats, ours)
      ? { path: name }
      : { path: file, name: insideRoot(chosen.task, chosen.name) };
  }
}
