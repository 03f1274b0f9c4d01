// manifest.json, the first file of a bundle: see docs/logs.md. Addresses are strings, in hexadecimal.
import { UserError } from '../../support/base/errors';
import { count, listOf, matching, optional, shaped, text } from '../../support/base/shapes';

export const BUNDLE_VERSION = 1;
export const FOLDER = 'dprobes-bundle';
export const MANIFEST = `${FOLDER}/manifest.json`;
export const LONGEST_MANIFEST = 64 << 20;

/** Where a process has a module: its link-time addresses are `bias` lower. */
export interface Load {
  readonly pid: number;
  readonly start: string;
  readonly end: string;
  readonly bias: string;
}

export interface BundledModule {
  readonly name: string;
  readonly type: string;
  readonly buildId: string;
  /** A file of the bundle. */
  readonly ppdf: string;
  readonly loads: readonly Load[];
}

export interface BundledLog {
  /** Where the records went. */
  readonly source: string;
  /** Files of the bundle, oldest first. */
  readonly files: readonly string[];
  /** Why `files` is empty. */
  readonly missing?: string;
  readonly maxSize?: number;
}

export interface CountedProbe {
  readonly number: number;
  readonly major: number;
  readonly minor: number;
  readonly location: string;
  readonly address: string;
  readonly status: string;
  readonly records: number;
}

export interface CountedHistogram {
  readonly name: string;
  readonly buckets: readonly { readonly from: string | null; readonly count: string }[];
}

export interface CountedModule {
  readonly name: string;
  readonly local: readonly string[];
  readonly histograms?: readonly CountedHistogram[];
  readonly declared?: readonly unknown[];
  readonly probes: readonly CountedProbe[];
}

export interface Manifest {
  readonly version: number;
  readonly dprobes: string;
  readonly set: string;
  readonly madeAt: string;
  readonly endedAt?: string;
  readonly kernel: string;
  /** Where the kernel's code starts, if it was probed. */
  readonly kernelStart?: string;
  readonly modules: readonly BundledModule[];
  readonly logs: readonly BundledLog[];
  /** As `--query --all --extended --json` prints it. */
  readonly counters: { readonly global: readonly string[]; readonly modules: readonly CountedModule[] };
}

export const address = matching(/^0x[\da-f]{1,16}$/);
const load = shaped<Load>({ pid: count, start: address, end: address, bias: address });
const probe = shaped<CountedProbe>({
  number: count,
  major: count,
  minor: count,
  location: text,
  address,
  status: text,
  records: count,
});
const decimal = matching(/^\d{1,20}$/);
const bucket = shaped<CountedHistogram['buckets'][number]>({
  from: (value) => value === null || decimal(value),
  count: decimal,
});
const countedModule = shaped<CountedModule>({
  name: text,
  local: listOf(text),
  histograms: optional(listOf(shaped<CountedHistogram>({ name: text, buckets: listOf(bucket) }))),
  declared: optional(Array.isArray),
  probes: listOf(probe),
});
export const areCounters = shaped<Manifest['counters']>({ global: listOf(text), modules: listOf(countedModule) });
const isManifest = shaped<Manifest>({
  version: (value) => value === BUNDLE_VERSION,
  dprobes: text,
  set: text,
  madeAt: text,
  endedAt: optional(text),
  kernel: text,
  kernelStart: optional(address),
  modules: listOf(
    shaped<BundledModule>({
      name: text,
      type: text,
      buildId: matching(/^[\da-f]{0,128}$/),
      ppdf: text,
      loads: listOf(load),
    }),
  ),
  logs: listOf(
    shaped<BundledLog>({ source: text, files: listOf(text), missing: optional(text), maxSize: optional(count) }),
  ),
  counters: areCounters,
});

const DEEPEST_NESTING = 32;

function isShallow(value: unknown, depth = 0): boolean {
  if (typeof value !== 'object' || value === null) return true;
  return depth < DEEPEST_NESTING && Object.values(value).every((member) => isShallow(member, depth + 1));
}

export function parseManifest(json: string): Manifest {
  let manifest: Manifest | null;
  try {
    manifest = JSON.parse(json);
  } catch {
    manifest = null;
  }
  if (manifest && count(manifest.version) && manifest.version > BUNDLE_VERSION) {
    throw new UserError(`it is a bundle of format ${manifest.version}, from a newer dprobes; use that version`);
  }
  if (manifest && isManifest(manifest) && isShallow(manifest)) return manifest;
  throw new UserError('its manifest.json is damaged; have the bundle sent again');
}
