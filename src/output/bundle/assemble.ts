// Turns what is known of a set into a bundle's manifest and files.
import { idInLogs, ifReadable } from '../backtrace/untrusted';
import { append, ascending } from '../../support/base/collections';
import { hex } from '../../support/base/words';
import { tryElf } from '../../binary/elf/file';
import { fingerprintOf } from '../../binary/elf/fingerprint';
import { parsePpdf } from '../../model/ppdf/read';
import { visibleKernel } from '../../link/resolve/kernel/running';
import { Destination } from '../sinks/sink';
import { Collected, collect, openPlainFile } from './collect';
import { BUNDLE_VERSION, BundledLog, BundledModule, Load, Manifest } from './manifest';

interface Part {
  readonly id: number;
  readonly module: string;
  readonly type: string;
  readonly ppdf: Buffer;
  readonly destination: Destination;
  readonly mappings: readonly {
    readonly pid: number;
    readonly start: bigint;
    readonly end: bigint;
    readonly offset: bigint;
  }[];
}

interface Ingredients extends Pick<Manifest, 'dprobes' | 'set' | 'endedAt' | 'kernel'> {
  readonly report: object;
  readonly parts: readonly Part[];
  readonly daemonLog: string;
}

/** Where each process has loaded the module. Empty if its file was replaced, since the bias needs the link address. */
function loadsOf({ module, mappings }: Part, build: string): Load[] {
  const first =
    mappings.length > 0
      ? tryElf(module, (file) => (fingerprintOf(file) === build ? file.loadable.at(0) : undefined))
      : undefined;
  if (!first) return [];
  const byProcess = new Map<number, Part['mappings'][number][]>();
  for (const mapping of mappings) append(byProcess, mapping.pid, mapping);
  return [...byProcess].map(([pid, own]) => {
    const [{ start, offset }] = own.sort((a, b) => ascending(a.start, b.start));
    const bias = BigInt.asUintN(64, start - offset - (first.address - first.offset));
    return { pid, start: hex(start), end: hex(own[own.length - 1].end), bias: hex(bias) };
  });
}

function moduleOf(part: Part): BundledModule {
  const { buildId } = parsePpdf(part.ppdf, part.module).binding;
  const { id, module: name, type } = part;
  return { name, type, buildId: idInLogs(buildId), ppdf: `ppdf/${id}.ppdf`, loads: loadsOf(part, buildId) };
}

function logOf(destination: Destination, index: number): [BundledLog, Collected[]] {
  const { target, path, maxSize } = destination;
  const found = collect(destination);
  const log = { source: path ?? target, maxSize };
  if (typeof found === 'string') return [{ ...log, files: [], missing: found }, []];
  const files = found.map(({ name, content }) => ({ name: `logs/${index + 1}/${name}`, content }));
  const withRecords = files.filter(({ name }) => target !== 'LTT' || !name.endsWith('/metadata'));
  return [{ ...log, files: withRecords.map(({ name }) => name) }, files];
}

function kernelStart(): string | undefined {
  const start = ifReadable(() => visibleKernel().symbols.addressOf('_stext'));
  return start === undefined ? undefined : hex(start);
}

export function assemble(ingredients: Ingredients): { manifest: Manifest; files: Collected[] } {
  const { dprobes, set, endedAt, kernel, report, parts, daemonLog } = ingredients;
  const destinations = new Map(parts.map(({ destination }) => [destination.path ?? destination.target, destination]));
  const logs = [...destinations.values()].map(logOf);
  const modules = parts.map(moduleOf);
  return {
    manifest: {
      version: BUNDLE_VERSION,
      dprobes,
      set,
      madeAt: new Date().toISOString(),
      endedAt,
      kernel,
      kernelStart: parts.some(({ type }) => type !== 'user' && type !== 'host') ? kernelStart() : undefined,
      modules,
      logs: logs.map(([log]) => log),
      counters: report as Manifest['counters'],
    },
    files: [
      ...parts.map(({ ppdf }, index) => ({ name: modules[index].ppdf, content: ppdf })),
      ...openPlainFile(daemonLog),
      ...logs.flatMap(([, files]) => files),
    ],
  };
}
