// Loads unwind and symbol tables before the first hit, for the files that handlers are likely to meet.
import fs from 'node:fs';
import { CodeFile } from '../../output/backtrace/code-file';
import { readVdso } from '../../output/backtrace/mapped-files';
import { ifReadable, withImage, withUntrustedFile } from '../../output/backtrace/untrusted';
import { piecesOf } from '../../output/backtrace/unwind-table';
import { closing } from '../../support/base/descriptors';
import { Scope } from './ebpf/handlers';
import { ScopedTarget } from '../engine';
import { Plan } from '../../model/plan/plan';
import { USER_QUERY, symbolQueriesOf } from '../../model/plan/symbols';
import { resolvedPath } from '../../support/base/paths';
import { neededBy } from '../../link/resolve/libraries';
import { LoadedFile, loadedFilesOf, reach } from '../../support/system/process-files';
import { mappingsOf, processIds, processTree } from '../../support/system/processes';
import { UnwindTables, VersionedCode, symbolPiecesOf } from './unwind-tables';

/** This many pieces are 64 MiB of code, which takes some seconds to load. */
const MOST_PIECES = 256;
const MOST_FULLNESS = 0.75;
/** Limits for probes that any process may fire, since few of those processes' files will be on a stack. */
const GUESSING = { milliseconds: 1000, piecesOfFile: 32 } as const;

function ownVdso(): VersionedCode | undefined {
  const mapping = mappingsOf(process.pid).find(({ path }) => path === '[vdso]');
  if (!mapping) return undefined;
  const image = Buffer.alloc(Number(mapping.end - mapping.start));
  closing(fs.openSync('/proc/self/mem', 'r'), (fd) => fs.readSync(fd, image, 0, image.length, mapping.start));
  return withImage(image, readVdso);
}

class Loader {
  private readonly seen = new Set<string>();
  private piecesLeft = MOST_PIECES;

  /** `parts` are those that the handlers look up. */
  constructor(
    private readonly tables: UnwindTables,
    private readonly parts: readonly number[],
  ) {}

  load(file: VersionedCode | undefined, mostPieces = MOST_PIECES): void {
    if (!file) return;
    const pieces = piecesOf(file.code, Math.min(mostPieces, this.piecesLeft));
    if (!pieces) return;
    this.piecesLeft -= pieces.length;
    for (const piece of [...pieces, ...this.parts.flatMap((part) => symbolPiecesOf(file, part, mostPieces) ?? [])]) {
      if (this.tables.fullness < MOST_FULLNESS) this.tables.load(file, piece);
    }
  }

  /** `name` is what the file's processes call it. */
  loadPath(path: string, mostPieces?: number, name = ifReadable(() => resolvedPath(path)) ?? path): void {
    const isWanted = ({ dev, ino }: fs.BigIntStats): boolean => this.piecesLeft > 0 && this.isNew(`${dev} ${ino}`);
    const [bytes, shown] = [path, name].map((each) => Buffer.from(each).toString('latin1'));
    const code = withUntrustedFile(bytes, isWanted, (file) => ({
      code: new CodeFile(file),
      path: shown,
      version: file.stats,
    }));
    this.load(code, mostPieces);
  }

  loadWithLibraries(path: string): void {
    this.loadPath(path);
    for (const library of ifReadable(() => neededBy(path, path, '/'))?.values() ?? []) this.loadPath(library);
  }

  loadMapped(file: LoadedFile, mostPieces?: number): void {
    const [{ device, inode }] = file.mappings;
    const reached = this.isNew(`mapped ${device} ${inode}`) ? reach(file) : undefined;
    if (reached) this.loadPath(reached.path, mostPieces, file.name);
  }

  private isNew(key: string): boolean {
    if (this.seen.has(key)) return false;
    this.seen.add(key);
    return true;
  }
}

function filesOf(pid: number): LoadedFile[] {
  return pid === process.pid ? [] : (ifReadable(() => loadedFilesOf(pid)) ?? []);
}

/** Loads the files of the processes that run the module. For kernel probes, those of any process, while time lasts. */
function loadForMachine(loader: Loader, { module }: Plan): void {
  const deadline = performance.now() + GUESSING.milliseconds;
  for (const pid of processIds()) {
    const files = filesOf(pid);
    if (module.type === 'user') {
      if (files.some(({ name }) => name === module.name)) for (const file of files) loader.loadMapped(file);
      continue;
    }
    for (const file of files) {
      if (performance.now() > deadline) return;
      loader.loadMapped(file, GUESSING.piecesOfFile);
    }
  }
}

/** `target` is a scoped run's, and is given even if `scope` is everything, as for a script's kernel probes. */
export function loadTablesAhead(
  map: number,
  plan: Plan,
  scope: Scope,
  target?: ScopedTarget,
  stackFile?: string,
): void {
  UnwindTables.using(map, (tables) => {
    const parts = [...symbolQueriesOf(plan)].flatMap((query) => (query & USER_QUERY ? query - USER_QUERY : []));
    const loader = new Loader(tables, parts);
    loader.load(ifReadable(ownVdso));
    const program = target && 'command' in target ? ifReadable(() => target.command.findProgram()) : undefined;
    for (const path of [plan.module.file?.path, program, stackFile]) if (path) loader.loadWithLibraries(path);
    if (target && 'pid' in target) {
      const pids = target.children ? processTree(target.pid) : [target.pid];
      for (const file of pids.flatMap(filesOf)) loader.loadMapped(file);
    }
    if (scope.kind === 'all') loadForMachine(loader, plan);
  });
}
