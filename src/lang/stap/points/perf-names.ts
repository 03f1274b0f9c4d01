// The names of perf events after `perf.`, with the `type` and `config` that perf_event_open(2) gives them.

const HARDWARE = `cpu_cycles instructions cache_references cache_misses branch_instructions branch_misses bus_cycles
  stalled_cycles_frontend stalled_cycles_backend ref_cpu_cycles`;
const SOFTWARE = `cpu_clock task_clock page_faults context_switches cpu_migrations page_faults_min page_faults_maj
  alignment_faults emulation_faults`;

type Numbered = readonly [name: string, config: number];

const numbered = (names: string): Numbered[] => names.split(/\s+/).map((name, config) => [name, config]);

/** The instruction caches cannot be written, and of these only the first level prefetches. */
const CACHE_OPERATIONS: Readonly<Partial<Record<string, readonly string[]>>> = {
  l1i: ['read', 'prefetch'],
  itlb: ['read'],
  bpu: ['read'],
};

const CACHES = numbered('l1d l1i ll dtlb itlb bpu node').flatMap(([cache, id]) =>
  numbered('read write prefetch')
    .filter(([operation]) => CACHE_OPERATIONS[cache]?.includes(operation) ?? true)
    .flatMap(([operation, code]) =>
      numbered('access miss').map(([result, bit]): Numbered => [
        `${cache}.${operation}.${result}`,
        id | (code << 8) | (bit << 16),
      ]),
    ),
);

function family(
  prefix: string,
  type: bigint,
  events: readonly Numbered[],
): [string, { type: bigint; config: bigint }][] {
  return events.map(([name, config]) => [`${prefix}.${name}`, { type, config: BigInt(config) }]);
}

export const NAMED_PERF_EVENTS = new Map([
  ...family('hw', 0n, numbered(HARDWARE)),
  ...family('sw', 1n, numbered(SOFTWARE)),
  ...family('hw_cache', 3n, CACHES),
]);
