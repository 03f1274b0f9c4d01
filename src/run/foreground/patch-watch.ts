// Checks periodically that the processes of a run still have its probes, and puts back or reports what they have lost.
import { setImmediate, setTimeout as pause } from 'node:timers/promises';
import { append } from '../../support/base/collections';
import { causeOf } from '../../support/base/errors';
import { Patch, PatchedFile, isLoadOf, locationsOf, missingPatches } from '../../engine/patches';
import { identityOf, sameInode, wasCopiedUp } from '../../model/plan/file-identity';
import { copiesDataUp } from '../../support/system/overlay';
import { LoadedFile, loadedFilesOf, statIfReachable } from '../../support/system/process-files';
import { parentOf, processIds } from '../../support/system/processes';

const SHORTEST_PERIOD_MS = 1000;
/** The pause after each millisecond of checking, which limits checks to a hundredth of the time. */
const PAUSE_FOR_EACH_MS = 100;
/** The wait before a missing patch is checked again, in case it was just being inserted or removed. */
const SETTLING_MS = 50;

/** Which processes the run probes: one process, perhaps with its descendants, or with no `pid` all. */
interface Watched {
  readonly pid?: number;
  readonly children?: boolean;
}

export class PatchWatch {
  /** By the file's name, a process that was seen to have its probes. */
  readonly seenIn = new Map<string, number>();
  /** Whether any process was checked. Only then does a file's absence from `seenIn` mean something. */
  hasLooked = false;
  private readonly told = new Set<string>();
  private timer?: NodeJS.Timeout;
  private looking?: Promise<void>;
  private isStopped = false;

  constructor(
    private readonly files: () => readonly PatchedFile[],
    private readonly watched: Watched,
    private readonly notify: (message: string) => void,
  ) {
    this.lookAfter(SHORTEST_PERIOD_MS);
  }

  /** With `lastLookAt`, that process is looked at once more, since the run may have been shorter than a period. */
  async stop(lastLookAt?: number): Promise<void> {
    this.isStopped = true;
    clearTimeout(this.timer);
    await this.looking;
    if (lastLookAt !== undefined) await this.lookAt(lastLookAt).catch(this.tellOfFailure);
    this.checkPaths();
  }

  private lookAfter(delayMs: number): void {
    this.timer = setTimeout(() => (this.looking = this.look().catch(this.tellOfFailure)), delayMs).unref();
  }

  // Records must be drained meanwhile, so each process has a turn of the event loop to itself.
  private async look(): Promise<void> {
    const start = performance.now();
    if (this.files().length === 0) return;
    this.checkPaths();
    for (const pid of await this.processes()) {
      if (this.isStopped) return;
      await this.lookAt(pid);
      await setImmediate();
    }
    if (!this.isStopped) this.lookAfter(Math.max(SHORTEST_PERIOD_MS, (performance.now() - start) * PAUSE_FOR_EACH_MS));
  }

  private async processes(): Promise<Iterable<number>> {
    const { pid, children } = this.watched;
    if (pid === undefined) return processIds();
    const below = new Map<number, number[]>();
    for (const each of children ? processIds() : []) {
      if (this.isStopped) break;
      append(below, parentOf(each), each);
      await setImmediate();
    }
    const tree = new Set([pid]);
    for (const each of tree) for (const child of below.get(each) ?? []) tree.add(child);
    return tree;
  }

  private tellOnce(subject: string, message: string): void {
    if (!this.told.has(subject)) this.notify(message);
    this.told.add(subject);
  }

  /** A failed check does not harm the probes, so the run goes on. */
  private readonly tellOfFailure = (error: unknown): void =>
    this.tellOnce('failure', `cannot check that the probes are still in place: ${causeOf(error)}`);

  private checkPaths(): void {
    for (const { name, path, identity, putBack } of this.files()) {
      const stats = statIfReachable(path);
      const now = stats && identityOf(stats);
      // A link in /proc leads elsewhere after an `exec`.
      if (!now || /^\/proc\/\d+\/(exe|map_files)/.test(path)) continue;
      // Only a uprobe is bound to the file in the lower layer.
      const isLeftBehind = putBack !== undefined && wasCopiedUp(identity, now) && copiesDataUp(path);
      if (sameInode(identity, now) && !isLeftBehind) continue;
      const what = isLeftBehind ? 'copied up by its overlay' : 'replaced';
      this.tellOnce(
        `new ${name}`,
        `${name} has been ${what}; processes that load it from now on get no probes in this run`,
      );
    }
  }

  private async lookAt(pid: number): Promise<void> {
    const files = this.files();
    const loads = files.length > 0 ? loadedFilesOf(pid) : [];
    this.hasLooked ||= loads.length > 0;
    for (const file of files) {
      for (const loaded of loads.filter((each) => isLoadOf(each, file.name, file.identity))) {
        const missing = missingPatches(loaded, file.patches);
        if (missing?.length === 0) this.seenIn.set(file.name, this.seenIn.get(file.name) ?? pid);
        else if (missing) await this.repair(file, loaded);
      }
    }
  }

  private missingNow(file: PatchedFile, pid: number): Patch[] {
    if (file.isDueIn?.(pid) === false) return [];
    const loads = loadedFilesOf(pid).filter((each) => isLoadOf(each, file.name, file.identity));
    return loads.flatMap((loaded) => missingPatches(loaded, file.patches) ?? []);
  }

  private async repair(file: PatchedFile, { pid, task }: LoadedFile): Promise<void> {
    const lossSubject = `lost ${pid} ${file.name}`;
    if (this.told.has(lossSubject) || file.isDueIn?.(pid) === false) return;
    await pause(SETTLING_MS);
    const lost = this.missingNow(file, pid);
    if (lost.length === 0) return;
    await file.putBack?.(task, lost);
    const probes = `the probes at ${locationsOf(lost)} in ${file.name}`;
    if (file.putBack && this.missingNow(file, pid).length === 0) {
      const outcome = 'they are put back, but hits in between were not seen';
      return this.tellOnce(`back ${file.name}`, `process ${pid} has discarded the code with ${probes}; ${outcome}`);
    }
    const cause = file.putBack
      ? "it runs a copy that uprobes do not reach, as after an overlay's copy-up; use --engine process"
      : 'it has discarded that code by a call that we could not see; start the run again';
    this.tellOnce(lossSubject, `process ${pid} lacks ${probes}, so its hits are not seen: ${cause}`);
  }
}
