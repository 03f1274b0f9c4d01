// The main function of every program: the gate, the site's role, `ignore` and its kin, the body, and the counters.
import { FIRING_ROLES, SITE_ROLES, SiteRole } from '../../../../model/program/binding';
import { ProbeSettings } from '../../../../model/program/program';
import { Header } from '../../../../output/record/record';
import { Assembly, Helper, R0, R1, R2, at, label } from '../asm/assembly';
import { ProgramType } from '../asm/program';
import { emitGate, limitRate } from '../gate/gate';
import { Within } from '../gate/within';
import { Counter, Retirement } from '../layout';
import { Ending, Target } from '../machine';
import { lookUp, word } from '../maps';
import { Area, SCRATCH, State } from '../scratch';
import { contextValue } from '../semantics/context';
import { header } from '../semantics/logging';
import { SITE_ROW_SIZE, SiteRow } from '../sites';
import { Body, COUNTERS, ENDINGS, Fill, HOOK_CONTEXT, Kept, SITE } from './body';
import { Frames } from './frames';
import { Prologue, computeContext } from './hooks';
import { claimScratch, releaseScratch } from './pool';
import { count, countLostParts, fillHeader, retire, sendRecords } from './records';
import { TAIL_CALL_ROLES, TailCalls } from './tail-calls';

const FRAMED: readonly SiteRole[] = ['entry', 'return', 'sharedReturn', ...TAIL_CALL_ROLES];

export class MainFunction {
  private readonly asm = new Assembly();
  private readonly roles: ReadonlySet<SiteRole>;
  private readonly frames?: Frames;
  private readonly within?: Within;
  private readonly settings: readonly ProbeSettings[];
  private readonly hasScratch: boolean;
  private readonly hasLimits: boolean;
  /** The ways out: for a hit that has claimed scratch memory, and for one that has not. */
  private readonly finish = label();
  private readonly leave = label();

  constructor(
    private readonly target: Target,
    private readonly siteTable: number,
    private readonly prologue: Prologue,
    private readonly sites: readonly number[],
    private readonly body: Body,
  ) {
    const { plan } = target;
    const served = sites.map((site) => plan.sites[site]);
    this.roles = new Set(served.map((site) => site.role));
    if (FRAMED.some((role) => this.roles.has(role))) {
      this.frames = new Frames(this.asm, target, prologue);
    }
    this.hasScratch = body.needsScratch || this.frames !== undefined;
    const places = served.map((site) => plan.places[site.place]);
    if (places.some(({ within }) => within !== undefined)) this.within = new Within(this.asm, target, prologue);
    this.settings = places.map(({ settings }) => settings);
    this.hasLimits = this.settings.some(({ ignore, every, maxHits }) => ignore > 0n || every > 1n || maxHits >= 0n);
  }

  emit(): Assembly {
    const { asm, target } = this;
    const [noScratch, retiring] = [label(), label()];
    asm.move(HOOK_CONTEXT, R1);
    this.prologue.observe?.(asm, target);
    const isInKernelCode = target.plan.module.type !== 'user' && this.prologue.kind.type !== ProgramType.PerfEvent;
    emitGate(asm, target, this.leave, isInKernelCode);
    this.findSite();
    this.findCounters();
    asm.load(R0, word(COUNTERS, Counter.retired));
    asm.jumpIf(R0, '!=', 0, this.leave);
    this.prologue.admit?.(asm, this.leave, target);
    for (const role of ['enter', 'leave'] as const) {
      this.whenRole([role], () => {
        this.within?.[role]();
        asm.jump(this.leave);
      });
    }
    this.whenRole(['call'], () => {
      this.within?.skipOutside(this.leave);
      count(asm, Counter.missed);
      asm.jump(this.leave);
    });
    if (this.frames && target.hasEscapes) {
      new TailCalls(asm, this.prologue, this.frames, this.leave).emit(this.whenRole.bind(this));
    }
    asm.store(Kept.hookContext, HOOK_CONTEXT);
    asm.store(Kept.site, SITE);
    asm.store(Kept.retirement, 0);
    if (this.within) this.whenRole(FIRING_ROLES, () => this.skipOutsideFunction());
    this.whenRole(FIRING_ROLES, () => limitRate(asm, target, retiring));

    if (this.hasScratch) {
      claimScratch(asm, target, noScratch);
      this.reset();
    }
    this.whenRole(['return', 'sharedReturn', 'afterCall'], () => this.takeFrame());
    if (this.hasLimits) this.whenRole(FIRING_ROLES, () => this.arrive());
    this.run();

    asm.place(this.finish);
    if (this.hasScratch) releaseScratch(asm);
    asm.place(retiring);
    if (this.hasLimits || target.uses.has('Remove') || target.maxRate !== undefined) retire(asm, target);
    asm.return(0);
    asm.place(noScratch);
    this.miss();
    asm.place(this.leave);
    asm.return(0);
    return this.prologue.rewrite?.(asm, target) ?? asm;
  }

  /** A program for one site needs no cookie, which an inherited watchpoint would not have. */
  private findSite(): void {
    const { asm, sites } = this;
    if (sites.length === 1) return asm.mapValue(SITE, this.siteTable, sites[0] * SITE_ROW_SIZE);
    if (this.prologue.siteIndex) this.prologue.siteIndex(asm);
    else asm.call(Helper.attachCookie, HOOK_CONTEXT);
    asm.jumpIf(R0, '>=', this.target.plan.sites.length, this.leave);
    asm.mapValue(SITE, this.siteTable);
    asm.compute(R0, '*=', SITE_ROW_SIZE);
    asm.compute(SITE, '+=', R0);
  }

  private findCounters(absent = this.leave): void {
    lookUp(this.asm, COUNTERS, this.target.maps.status, SiteRow.countersKey(SITE), absent);
  }

  private whenRole(roles: readonly SiteRole[], then: () => void): void {
    const { asm } = this;
    const others = [...this.roles].filter((role) => !roles.includes(role));
    if (others.length === this.roles.size) return;
    const skip = label();
    if (others.length > 0) asm.load(R0, SiteRow.role(SITE));
    for (const role of others) asm.jumpIf(R0, '==', SITE_ROLES.indexOf(role), skip);
    then();
    asm.place(skip);
  }

  /** A return outside its `within` function is skipped, but must still discard its frame. */
  private skipOutsideFunction(): void {
    const { asm } = this;
    const [outside, inside] = [label(), label()];
    this.within?.skipOutside(outside);
    asm.jump(inside);
    asm.place(outside);
    this.whenRole(['return', 'sharedReturn', 'afterCall'], () => this.frames?.discard());
    asm.jump(this.leave);
    asm.place(inside);
  }

  /** Counts a miss when no scratch memory is free. The frame is discarded, or a later call's return would find it. */
  private miss(): void {
    const { asm } = this;
    this.whenRole(['entry', 'return', 'afterCall'], () => this.frames?.discard());
    this.whenRole(['sharedReturn'], () => {
      this.frames?.discard();
      asm.jumpIf(R0, '!=', 0, this.leave);
    });
    this.whenRole(FIRING_ROLES, () => count(asm, Counter.missed));
    asm.jump(this.leave);
  }

  private reset(): void {
    const { asm, target } = this;
    asm.copy(header(Header.major, 4), SiteRow.codes(SITE));
    asm.store(header(Header.facility, 1), 0);
    for (const position of [State.lp, State.plp, State.furthestLp]) asm.store(position, 0);
    if (target.scratch.snapshot) asm.store(State.backtraceEnd, 0);
    if (target.uses.has('PushX') || target.uses.has('LogSt')) {
      for (const part of Object.values(State.last)) asm.store(part, 0);
    }
    for (let index = 0; index < target.savedWords; index++) asm.store(at(SCRATCH, Area.saved + index * 8), 0);
  }

  private takeFrame(): void {
    const { asm } = this;
    const [absent, found] = [label(), label()];
    this.frames?.take(absent);
    this.whenRole(['sharedReturn'], () => this.frames?.checkCaller(this.finish));
    asm.jump(found);
    asm.place(absent);
    this.whenRole(['sharedReturn'], () => asm.jump(this.finish));
    count(asm, Counter.missed);
    asm.jump(this.finish);
    asm.place(found);
  }

  /** Each hit draws a ticket, so `ignore`, `every` and `maxhits` are exact however many arrive at once. */
  private arrive(): void {
    const { asm } = this;
    const [ticket, limit] = [R1, R2];
    asm.move(ticket, 1);
    asm.atomic('fetchAdd', word(COUNTERS, Counter.arrivals), ticket);
    asm.load(R0, SiteRow.ignore(SITE));
    asm.jumpIf(ticket, '<', R0, this.finish);
    asm.compute(ticket, '-=', R0, '+=', 1);
    if (this.settings.some(({ every }) => every > 1n)) {
      asm.load(R2, SiteRow.every(SITE));
      asm.set(R0, ticket, '%=', R2);
      asm.jumpIf(R0, '!=', 0, this.finish);
      asm.compute(ticket, '/=', R2);
    }
    asm.load(limit, SiteRow.maxHits(SITE));
    asm.when(ticket, '>=', limit, () => {
      asm.store(Kept.retirement, Retirement.Disabled);
      asm.jumpIf(ticket, '>', limit, this.finish);
    });
  }

  private run(): void {
    const { asm, target, body } = this;
    const fill: Fill = (names) => {
      for (const name of names) {
        computeContext(asm, target, this.prologue, name);
        asm.store(contextValue(target, name), R0);
      }
    };
    body.emit(asm, fill, () => fillHeader(asm, target, this.prologue));

    const [record, done, noCounters] = [label(), label(), label()];
    const ending = (which: Ending, then: () => void): void => {
      asm.place(ENDINGS[which]);
      if (body.needsScratch) {
        asm.load(HOOK_CONTEXT, Kept.hookContext);
        asm.load(SITE, Kept.site);
        this.findCounters(noCounters);
      }
      if (body.sendsParts) countLostParts(asm);
      this.whenRole(['entry'], () => {
        body.leave?.(asm);
        asm.load(SITE, Kept.site);
        if (which === Ending.Abort) this.frames?.save();
        else this.frames?.discard();
        asm.jump(this.finish);
      });
      then();
    };
    const countOnly = (counter: number) => () => {
      count(asm, counter);
      asm.jump(done);
    };
    ending(Ending.Abort, countOnly(Counter.aborts));
    ending(Ending.Overrun, countOnly(Counter.overruns));
    ending(Ending.Missed, countOnly(Counter.missed));
    ending(Ending.Fault, () => {
      asm.copy(word(COUNTERS, Counter.faultCode), State.raised.code);
      asm.copy(word(COUNTERS, Counter.faultParm1), State.raised.parm1);
      asm.copy(word(COUNTERS, Counter.faultParm2), State.raised.parm2);
      count(asm, Counter.faults);
      if (!this.settings.some(({ abortsOnFault }) => abortsOnFault)) return asm.jump(record);
      asm.load(R0, SiteRow.abortsOnFault(SITE));
      asm.jumpIf(R0, '==', 0, record);
      countOnly(Counter.aborts)();
    });
    ending(Ending.Remove, () => {
      asm.set(R0, Kept.retirement, '|=', Retirement.Removed);
      asm.store(Kept.retirement, R0);
      asm.jump(record);
    });
    ending(Ending.Exit, () => undefined);
    asm.place(record);
    sendRecords(asm, { ...target, locked: body.locks }, this.prologue, body.mayTrace);
    asm.place(done);
    body.leave?.(asm);
    asm.jump(this.finish);
    // The counters always exist, but the verifier demands this path.
    asm.place(noCounters);
    body.leave?.(asm);
    asm.jump(this.leave);
  }
}
