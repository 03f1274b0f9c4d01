// Gives the frames of a log their names and lines, from files of the very same build and from no others.
import fs from 'node:fs';
import path from 'node:path';
import { append } from '../../support/base/collections';
import { UserError } from '../../support/base/errors';
import { SourceLine } from '../../binary/dwarf/unit';
import { debugFileOfBuild, findDebugFile } from '../../binary/elf/debug-file';
import { demangle } from '../../binary/elf/demangle';
import { ElfFile, tryElf, withElf } from '../../binary/elf/file';
import { readSymbols } from '../../binary/elf/symbols';
import { FrameFile } from '../record/backtrace';
import { linksTo, nameOfMapping } from '../../support/system/process-files';
import { mappingsOf, processIds } from '../../support/system/processes';
import { Build, Names, NoLinesError, namesIn } from './build';
import { BoundedCache } from './cache';
import { identify, ifReadable, withUntrustedFile } from './untrusted';

const LONGEST_SYMBOLS = 512 << 20;
const MOST_SYMBOLS = 1 << 21;
/** A build may hold open descriptors, so each weighs enough that the cache keeps at most 128. */
const FILE_WEIGHT = MOST_SYMBOLS >> 7;

export interface InlinedFrame extends Partial<SourceLine> {
  readonly symbol: string;
}

interface Named {
  readonly symbol: string;
  readonly offset: bigint;
  readonly source?: SourceLine;
  readonly inlined?: readonly InlinedFrame[];
}

function namesAtPath(logged: string, buildId: string): Names[] | undefined {
  const named = Buffer.from(logged, 'latin1').toString();
  const read = (file: ElfFile): Names[] | undefined => {
    if (identify(file) !== buildId) return undefined;
    file.allowance = LONGEST_SYMBOLS;
    const debugFile = ifReadable(() => findDebugFile(file, '/', named));
    const separate = debugFile === undefined ? undefined : tryElf(debugFile, namesIn);
    const own = { ...namesIn(file, readSymbols), path: named };
    return [own, ...(separate ? [separate] : [])];
  };
  return withUntrustedFile(logged, () => true, read);
}

/** A file in a container, or one that was replaced, can be reached only through a process that still maps it. */
function namesInRunning(file: FrameFile): Names[] | undefined {
  const name = nameOfMapping(file);
  for (const pid of processIds()) {
    const mapping = mappingsOf(pid).find((each) => each.executable && nameOfMapping(each) === name);
    for (const link of mapping ? linksTo(pid, mapping) : []) {
      const names = namesAtPath(link, file.buildId);
      if (names) return names;
    }
  }
  return undefined;
}

function namesOfBuild(file: string, buildId: string): Names[] {
  return ifReadable(() => tryElf(file, (elf) => (identify(elf) === buildId ? [namesIn(elf)] : []))) ?? [];
}

/** By build-id, the ELF files that `--sym` names: one, or those below a directory. */
function givenFiles(given: string): Map<string, string[]> {
  const builds = new Map<string, string[]>();
  if (fs.statSync(given, { throwIfNoEntry: false })?.isDirectory() !== true) {
    const [buildId, { symbols }] = withElf(given, (file) => [identify(file), namesIn(file)] as const);
    if (symbols.length > 0) return builds.set(buildId, [given]);
    throw new UserError(`${given} has no symbols; give --sym the debug file, or a copy that is not stripped`);
  }
  for (const entry of fs.readdirSync(given, { recursive: true, withFileTypes: true })) {
    const file = path.join(entry.path, entry.name);
    const buildId = entry.isFile() ? ifReadable(() => tryElf(file, identify)) : undefined;
    if (buildId !== undefined) append(builds, buildId, file);
  }
  if (builds.size === 0) throw new UserError(`${given} holds no ELF file; give --sym a directory of debug files`);
  return builds;
}

export class Symbolizer {
  private readonly given: ReadonlyMap<string, readonly string[]>;
  private readonly builds = new BoundedCache<string, Build>(
    MOST_SYMBOLS,
    ({ index }) => index.all.length + FILE_WEIGHT,
    (build) => build.close(),
  );
  private readonly known = new BoundedCache<string, Named | false>(1 << 16);
  private wasGivenUsed = false;
  private wasAsked = false;
  private readonly lineProblems = new Set<string>();

  /** Lines are read by libdw, which the daemon must not run on files that a probed process chose. */
  constructor(private readonly options: { readonly symbolFile?: string; readonly withLines?: boolean } = {}) {
    this.given = options.symbolFile === undefined ? new Map() : givenFiles(options.symbolFile);
  }

  /** Covers all the frames that have been named so far. */
  get warnings(): string[] {
    const builds = [...this.given.keys()].slice(0, 3).join(', ');
    const isWasted = this.given.size > 0 && this.wasAsked && !this.wasGivenUsed;
    const wasted = `no frame is in the build that ${this.options.symbolFile} describes, ${builds}`;
    return [...(isWasted ? [wasted] : []), ...[...this.lineProblems].map((cause) => `lines are missing: ${cause}`)];
  }

  name(file: FrameFile, offset: bigint, isReturn: boolean): Named | undefined {
    if (file.buildId === '') return undefined;
    const key = `${file.buildId} ${file.path}`;
    const find = (): Named | false => {
      const build = this.builds.get(key, () => this.read(file));
      const inside = isReturn ? offset - 1n : offset;
      const symbol = build.holding(inside);
      if (!symbol) return false;
      const { withLines } = this.options;
      const calls = build.goCallsAt(inside);
      const own = calls.pop();
      const source = withLines ? (own ? { file: own.file, line: own.line } : this.lineAt(build, inside)) : undefined;
      const inlined = calls.length > 0 ? calls.map((call) => (withLines ? call : { symbol: call.symbol })) : undefined;
      return { symbol: demangle(symbol.name) ?? symbol.name, offset: offset - symbol.address, source, inlined };
    };
    return this.known.get(`${offset} ${isReturn} ${key}`, find) || undefined;
  }

  private lineAt(build: Build, address: bigint): SourceLine | undefined {
    try {
      return build.lineAt(address);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      if (!(error instanceof NoLinesError)) this.lineProblems.add(error.message);
      return undefined;
    }
  }

  private read(file: FrameFile): Build {
    const { buildId } = file;
    const given = (this.given.get(buildId) ?? []).flatMap((each) => namesOfBuild(each, buildId));
    this.wasAsked = true;
    this.wasGivenUsed ||= given.length > 0;
    const own = namesAtPath(file.path, buildId) ?? namesInRunning(file);
    return new Build([...given, ...(own ?? namesOfBuild(debugFileOfBuild(buildId), buildId))]);
  }
}
