// Compiles the handlers of a plan to x86-64: see docs/internals/compiler.md.
import { remembered } from '../../support/base/collections';
import { leadingToEffect } from '../../model/plan/effects';
import { Plan, Site } from '../../model/plan/plan';
import { declarationIn } from '../../model/program/data';
import { Sharing, layOutData, ownSums } from '../../model/program/data-layout';
import { MAX_STEPS } from '../../model/program/machine';
import { Graph } from './ir';
import { lower } from './lower';
import { CounterLayout, NotCompilable, Source } from './machine';
import { optimise } from './optimise';
import { MachineCode, emitX86 } from './x86/emit';

/** The most instructions that are lowered for one plan, which takes some seconds. Further handlers are interpreted. */
export const COMPILE_BUDGET = 200_000;

const finishes = (graph: Graph): boolean => graph.some(({ exit }) => exit.kind === 'end' && exit.ending !== 'giveUp');

export class Compiler {
  private budget = COMPILE_BUDGET;
  private readonly areaSize: number;
  private readonly ownSums: Source['ownSums'];
  private readonly full = new Map<string, Buffer | undefined>();
  private readonly light = new Map<number, MachineCode | undefined>();
  private readonly retiring: ReadonlySet<number>;

  constructor(
    private readonly plan: Plan,
    private readonly counters: CounterLayout,
    sharing: readonly Sharing[] = [],
    private readonly hasShortRecords = false,
  ) {
    const slots = plan.data ? ownSums(plan.data.shape, sharing) : [];
    const bumps = plan.data?.accesses.filter(({ operand }) => slots.includes(declarationIn(operand))) ?? [];
    this.ownSums = new Map(
      bumps.map(({ start, end, operand }) => [start, { slot: slots.indexOf(declarationIn(operand)), end }]),
    );
    this.retiring = leadingToEffect(plan.code, ({ retires }) => retires);
    this.areaSize = plan.data ? layOutData(plan.data.shape).size : 0;
  }

  /** The compiled handler of a site that runs code. Sites that run the same code share one buffer. */
  handlerOf(site: Site): Buffer | undefined {
    const source = this.sourceOf(site);
    return remembered(this.full, `${source.start} ${source.exceptionMask}`, () =>
      this.attempt(() => {
        const { graph, cost } = lower(source);
        this.budget -= cost;
        return emitX86(optimise(graph), false).bytes;
      }),
    );
  }

  /** For hits that only test, count, and abort or exit. `abortsAt` is where the place's per-thread count of aborts is. */
  lightHandlerOf(site: Site, abortsAt: number): Buffer | undefined {
    if (!this.runsAtEveryHit(site)) return undefined;
    const shared = remembered(this.light, site.start, () =>
      this.attempt(() => {
        const { ownSums, hasShortRecords } = this;
        const { graph, cost } = lower({ ...this.sourceOf(site), isLight: true, ownSums, hasShortRecords });
        this.budget -= cost;
        // A light handler counts no steps, so even its longest path must stay within the limit.
        const isUseful = finishes(graph) && cost < (this.plan.data?.stepMax ?? MAX_STEPS);
        return isUseful ? emitX86(optimise(graph), true) : undefined;
      }),
    );
    if (!shared) return undefined;
    const bytes = Buffer.from(shared.bytes);
    for (const at of shared.abortsAt) bytes.writeInt32LE(abortsAt, at);
    return bytes;
  }

  private runsAtEveryHit({ role, place, start }: Site): boolean {
    const { within, settings } = this.plan.places[place];
    const isAdmitted = settings.ignore === 0n && settings.every === 1n && settings.maxHits < 0n && within === undefined;
    return role === 'hit' && isAdmitted && !this.retiring.has(start);
  }

  private sourceOf({ start, place, locks = 0 }: Site): Source {
    const { plan, counters, areaSize } = this;
    return { plan, counters, areaSize, start, locks, exceptionMask: plan.places[place].settings.exceptionMask };
  }

  private attempt<Result>(compile: () => Result | undefined): Result | undefined {
    try {
      return this.budget > 0 ? compile() : undefined;
    } catch (error) {
      if (error instanceof NotCompilable) return undefined;
      throw error;
    }
  }
}
