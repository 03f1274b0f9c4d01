// The file in which the build keeps V8's code for each of our modules. One that is missing, damaged, out of date or
// made by another Node gives nothing, and the module is compiled as usual.
import fs from 'node:fs';
import path from 'node:path';
import { NO_WASM_GUARD } from './node-flags';

export const PACKAGE_ROOT = path.join(__dirname, '../../..');

export interface CompiledModule {
  readonly source: Buffer;
  readonly code: Buffer;
  /** Its imports that can be loaded lazily, at their first use. */
  readonly deferred: readonly string[];
}

type Entry = [at: number, sourceBytes: number, codeBytes: number, changedMs: number, deferred: readonly string[]];

/** The file holds the index's length, the index as JSON, and then each module's source and code. */
interface Index {
  readonly node: string;
  readonly contentBytes: number;
  readonly modules: Record<string, Entry | undefined>;
  /** The main file of each package, from our root. */
  readonly packages: Record<string, string | undefined>;
}

const LENGTH_BYTES = 4;
/** Goes up when the file's layout changes, since an upgrade may leave the old file in place for a moment. */
const LAYOUT = 3;

/** V8 refuses code that was made under other flags, so each set of them has its own file. */
const cacheFile = (): string =>
  path.join(
    PACKAGE_ROOT,
    'dist',
    `code-cache${process.execArgv.join('').replace(NO_WASM_GUARD, '').replace(/\W+/g, '-')}`,
  );

/** Whether a link in /proc/self/fd is to the cache, which stays open and must not be passed on to a child. */
export const isCodeCache = (link: string): boolean => link.replace(/ \(deleted\)$/, '') === cacheFile();

/** V8's own check does not tell apart two builds of one version, whose code may differ. */
const thisNode = (): string =>
  `${LAYOUT} ${process.version} ${process.versions.v8} ${fs.statSync(process.execPath).size}`;

const nameOf = (file: string): string =>
  file.startsWith(PACKAGE_ROOT + path.sep) ? file.slice(PACKAGE_ROOT.length) : file;

function readExactly(descriptor: number, at: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafeSlow(length);
  if (fs.readSync(descriptor, bytes, 0, length, at) !== length) throw new Error('the code cache is cut short');
  return bytes;
}

export class CodeCache {
  private readonly openedMs = Date.now();

  private constructor(
    private readonly descriptor: number,
    private readonly contentAt: number,
    private readonly index: Index,
  ) {}

  static open(): CodeCache | undefined {
    let descriptor;
    try {
      descriptor = fs.openSync(cacheFile(), 'r');
      const indexBytes = readExactly(descriptor, 0, LENGTH_BYTES).readUInt32LE();
      const contentAt = LENGTH_BYTES + indexBytes;
      const { size } = fs.fstatSync(descriptor);
      if (contentAt <= size) {
        const index: Index = JSON.parse(readExactly(descriptor, LENGTH_BYTES, indexBytes).toString());
        const isWhole = contentAt + index.contentBytes === size;
        if (isWhole && index.node === thisNode()) return new CodeCache(descriptor, contentAt, index);
      }
    } catch {
      // A cache that cannot be read only makes the start slower.
    }
    if (descriptor !== undefined) fs.closeSync(descriptor);
    return undefined;
  }

  /** `mainFiles` maps each package's name to its main file. */
  static write(compiled: ReadonlyMap<string, CompiledModule>, mainFiles: ReadonlyMap<string, string>): void {
    const modules: Index['modules'] = {};
    let contentBytes = 0;
    for (const [file, { source, code, deferred }] of compiled) {
      modules[nameOf(file)] = [contentBytes, source.length, code.length, fs.statSync(file).ctimeMs, deferred];
      contentBytes += source.length + code.length;
    }
    const packages = Object.fromEntries(
      [...mainFiles].map(([name, file]) => [name, path.relative(PACKAGE_ROOT, file)]),
    );
    const index = Buffer.from(JSON.stringify({ node: thisNode(), contentBytes, modules, packages } satisfies Index));
    const length = Buffer.alloc(LENGTH_BYTES);
    length.writeUInt32LE(index.length);
    const contents = [...compiled.values()].flatMap(({ source, code }) => [source, code]);
    const draft = `${cacheFile()}.${process.pid}`;
    try {
      fs.writeFileSync(draft, Buffer.concat([length, index, ...contents]), { flush: true });
      fs.renameSync(draft, cacheFile());
    } finally {
      fs.rmSync(draft, { force: true });
    }
  }

  mainFileOf(packageName: string): string | undefined {
    const file = Object.hasOwn(this.index.packages, packageName) ? this.index.packages[packageName] : undefined;
    return file && path.join(PACKAGE_ROOT, file);
  }

  /**
   * The cached module, if the file still holds the same source; V8 itself compares only the length. A file that was
   * upgraded while we ran also gets the cached code, since only the old code fits the modules that are loaded already.
   */
  get(file: string): CompiledModule | undefined {
    const entry = this.index.modules[nameOf(file)];
    if (!entry) return undefined;
    const [at, sourceBytes, codeBytes, changedMs, deferred] = entry;
    try {
      const bytes = readExactly(this.descriptor, this.contentAt + at, sourceBytes + codeBytes);
      const source = bytes.subarray(0, sourceBytes);
      const { size, ctimeMs } = fs.statSync(file);
      const isCurrent = size === sourceBytes && (ctimeMs === changedMs || source.equals(fs.readFileSync(file)));
      const isUpgraded = Math.floor(ctimeMs) > this.openedMs && Math.floor(ctimeMs) <= Date.now();
      return isCurrent || isUpgraded ? { source, code: bytes.subarray(sourceBytes), deferred } : undefined;
    } catch {
      return undefined;
    }
  }
}
