// What a bundle tells beside its records.
import { briefFrame } from '../backtrace/show';
import { Symbolizer } from '../backtrace/symbolizer';
import { append } from '../../support/base/collections';
import { printable } from '../../support/base/text';
import { StackFrame } from '../record/backtrace';
import { LogRecord } from '../record/record';
import { bucketLines } from '../report/histograms';
import { BundledModule, CountedHistogram, CountedModule, CountedProbe, Manifest } from './manifest';

const IDENTIFYING = ['number', 'major', 'minor'];
/** Bounds the search for a record with no pid, which may be of any process. */
const MOST_LOADS_TRIED = 64;

const linesOf = (lines: readonly string[]): string => lines.map((line) => `${printable(line)}\n`).join('');

function frameIn({ name, buildId }: BundledModule, offset: bigint): StackFrame {
  return { kind: 'file', file: { path: Buffer.from(name).toString('latin1'), buildId }, offset, isReturn: false };
}

function drawing({ name, buckets }: CountedHistogram): string[] {
  const numbers = buckets.map(({ from, count }) => ({
    from: from === null ? undefined : BigInt(from),
    count: BigInt(count),
  }));
  return bucketLines(name, numbers);
}

type ModuleLoad = { module: BundledModule } & Record<'start' | 'end' | 'bias', bigint>;

export class BundleSummary {
  private readonly modules: ReadonlyMap<string, BundledModule>;
  /** By pid, and all of them under `undefined`. */
  private readonly loads = new Map<number | undefined, ModuleLoad[]>();

  constructor(
    private readonly manifest: Manifest,
    private readonly symbolizer: Symbolizer,
  ) {
    this.modules = new Map(manifest.modules.map((module) => [module.name, module]));
    for (const module of manifest.modules) {
      for (const { pid, start, end, bias } of module.loads) {
        const load = { module, start: BigInt(start), end: BigInt(end), bias: BigInt(bias) };
        for (const key of [pid, undefined]) append(this.loads, key, load);
      }
    }
  }

  heading(): string {
    const { set, madeAt, endedAt, kernel, dprobes, modules, logs } = this.manifest;
    return linesOf([
      `bundle of the set ${set}, made ${madeAt} by dprobes ${dprobes} on Linux ${kernel}`,
      ...(endedAt === undefined ? [] : [`  its time was up at ${endedAt}`]),
      ...modules.map(({ name, buildId }) => `  module ${name}${buildId && `, build-id ${buildId}`}`),
      ...logs.map(({ source, missing }) => `  log ${source}${missing ? `, not in the bundle: ${missing}` : ''}`),
    ]);
  }

  /** The frame of the record's `eip`, if its process still ran when the bundle was made. */
  locate({ origin, pid, ip }: LogRecord): StackFrame | undefined {
    const { fields } = origin.format;
    if (!fields.includes('CSEIP')) return undefined;
    const loads = this.loads.get(fields.includes('PID') ? pid : undefined)?.slice(0, MOST_LOADS_TRIED);
    const load = loads?.find(({ start, end }) => ip >= start && ip < end);
    return load && frameIn(load.module, BigInt.asUintN(64, ip - load.bias));
  }

  counters(): string {
    const { global, modules } = this.manifest.counters;
    const globals = global.map((value, index) => `gv[${index}] = ${value}`);
    return linesOf([...modules.flatMap((module) => this.moduleLines(module)), ...globals]);
  }

  /** In the shape of a scoped run's last line, with the rest of the manifest. */
  json(): object {
    const { counters, ...bundle } = this.manifest;
    const modules = counters.modules.map((module) => ({
      ...module,
      probes: module.probes.map((probe) => ({ ...probe, at: this.symbolOf(module, probe) })),
    }));
    return { summary: { ...counters, modules }, bundle };
  }

  /** Set if records that were delivered are not in the bundle. */
  shortfall(found: number): string | undefined {
    const { counters, logs } = this.manifest;
    const delivered = counters.modules.flatMap(({ probes }) => probes).reduce((sum, { records }) => sum + records, 0);
    if (found >= delivered) return undefined;
    const isCapped = logs.some(({ maxSize }) => maxSize !== undefined);
    return `${delivered} records were delivered, and the bundle has ${found}${isCapped ? '; --max-size deletes the oldest' : ''}`;
  }

  private symbolOf({ name }: CountedModule, { address }: CountedProbe): string | undefined {
    const module = this.modules.get(name);
    if (module?.type !== 'user' || BigInt(address) === 0n) return undefined;
    return briefFrame(frameIn(module, BigInt(address)), this.symbolizer);
  }

  private moduleLines(module: CountedModule): string[] {
    const probes = module.probes.map((probe) => {
      const { number, major, minor, location, status } = probe;
      const counts = Object.entries(probe)
        .filter(([name, value]) => typeof value === 'number' && value > 0 && !IDENTIFYING.includes(name))
        .map(([name, value]) => `${name}=${value}`);
      const symbol = this.symbolOf(module, probe);
      return [`#${number} (${major},${minor}) ${location}${symbol ? ` at ${symbol}` : ''}:`, status, ...counts].join(
        ' ',
      );
    });
    const locals = module.local.map((value, index) => `lv[${index}] = ${value}`);
    const declared = module.declared?.length ? [`declared ${JSON.stringify(module.declared)}`] : [];
    const indented = [...probes, ...locals, ...declared].map((line) => `  ${line}`);
    return [`counters of ${module.name}`, ...indented, ...(module.histograms ?? []).flatMap(drawing)];
  }
}
