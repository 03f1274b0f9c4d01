// Puts compiled handlers into the body of one program: straight into its main function, or into a loop's callback.
import { remembered } from '../../../../support/base/collections';
import { Block, Node, Outcome } from '../../../../link/jit/ir';
import { MAX_STEPS } from '../../../../model/program/machine';
import { Assembly, Label, R0, R1, label } from '../asm/assembly';
import { Body, ENDINGS, Fill, HOOK_CONTEXT, Kept, SITE } from '../hooks/body';
import { MAX_WORK, interpret, loopScope, reachEnding, resetInterpreter } from '../interpreter/interpreter';
import { purgeStackTrace } from '../interpreter/trace';
import { Ending, Target } from '../machine';
import { pointAtMicro } from '../micro/memory';
import { MicroRun, emitsItem, leaveForLocks, takeSiteLocks } from '../micro/run';
import { MAX_ROUNDS, State, repeat } from '../scratch';
import { contextRead } from '../semantics/context';
import { SiteRow } from '../sites';
import { BlockHost, BlockWriter } from './blocks';
import { CompiledHandler } from './compile';
import { ROW_WORDS, STEPS_LEFT, restoreState } from './handover';

const ENDING_OF: Readonly<Record<Outcome, Ending>> = {
  exit: Ending.Exit,
  remove: Ending.Remove,
  abort: Ending.Abort,
  overrun: Ending.Overrun,
  missed: Ending.Missed,
  fault: Ending.Fault,
  // The default, until the interpreter reaches an ending of its own.
  resume: Ending.Overrun,
  giveUp: Ending.Overrun,
};

/** Values of `State.entry`. From `firstBlock` on they number the blocks at which a round of the loop may start. */
const Entry = { interpreting: 0, handedOver: 1, firstBlock: 2 } as const;

/** Emits `then` for the handler of the site, once its context is filled in. */
function forSite(
  asm: Assembly,
  target: Target,
  handlers: readonly CompiledHandler[],
  fill: Fill,
  then: (handler: CompiledHandler) => void,
): void {
  asm.load(R0, SiteRow.shape(SITE));
  asm.select(R0, new Map(handlers.map((handler) => [handler.shape.id, handler])), (handler) => {
    if (handler.need !== 'nothing') fill(contextRead(target.plan, handler.code));
    then(handler);
  });
}

function straightBody(target: Target, handlers: readonly CompiledHandler[]): Body {
  const host: BlockHost = { end: (asm, outcome) => asm.jump(ENDINGS[ENDING_OF[outcome]]) };
  return {
    needsScratch: handlers.some(({ need }) => need !== 'nothing'),
    mayTrace: false,
    emit: (asm, fill) =>
      forSite(asm, target, handlers, fill, (handler) =>
        asm.append(new BlockWriter(target, handler, host).write(handler.graph)),
      ),
  };
}

/** A uprobe's first loop can be preempted, so it does not hold the locks: see micro/run.ts. */
const endsAtLocks = ({ sleepable, locked }: Target): boolean => sleepable && !locked;

let resumeTables = 0;

class LoopingBody implements Body {
  readonly needsScratch = true;
  readonly mayTrace = true;
  readonly locks?: boolean;
  readonly sendsParts?: boolean;
  private readonly code;
  private readonly micro?: MicroRun;
  private readonly entries = new Map<Block, number>();
  private readonly rows = new Map<Node, number>();
  private readonly words: bigint[] = [];
  private readonly tableName = `resume${resumeTables++}`;
  /** The blocks at which the next emitted loop may start. */
  private starts: ReadonlySet<Block>;
  /** Whether an earlier loop may have handed over to the interpreter. */
  private mayInterpret = false;
  /** Set if only the interpreter can send a partial record, so that compiled hits need not fill in the header. */
  private fillHeaderLate?: () => void;

  constructor(
    private readonly target: Target,
    private readonly handlers: readonly CompiledHandler[],
  ) {
    this.code = [...new Set(handlers.flatMap(({ code }) => code))];
    this.micro = target.plan.data && new MicroRun(target, this.code);
    [this.locks, this.sendsParts] = [this.micro?.locks, this.micro?.sendsParts];
    this.starts = new Set(handlers.map(({ graph }) => graph[0]));
    for (const node of handlers.flatMap(({ graph }) => graph).flatMap(({ nodes }) => nodes)) {
      if (!node.details.words) continue;
      this.rows.set(node, this.words.length / ROW_WORDS);
      this.words.push(...node.details.words);
    }
  }

  leave(asm: Assembly): void {
    this.micro?.leave(asm);
  }

  emit(asm: Assembly, fill: Fill, fillHeader: () => void): void {
    const chosen = label();
    const nodes = this.handlers.flatMap(({ graph }) => graph).flatMap(({ nodes }) => nodes);
    if (nodes.some(({ details }) => details.operation && emitsItem(details.operation))) fillHeader();
    else if (this.sendsParts) this.fillHeaderLate = fillHeader;
    forSite(asm, this.target, this.handlers, fill, ({ graph }) => {
      asm.store(State.entry, this.entryOf(graph[0]));
      asm.jump(chosen);
    });
    asm.place(chosen);
    asm.store(State.ending, Ending.Overrun);
    asm.store(State.work, 0);
    if (this.target.scratch.trace) purgeStackTrace(asm);
    if (this.micro) this.micro.emit(asm, (asm, as) => this.steps(asm, as));
    else this.steps(asm, this.target);
    reachEnding(asm);
  }

  private entryOf(block: Block): number {
    return remembered(this.entries, block, () => Entry.firstBlock + this.entries.size);
  }

  /** Emits one loop of compiled code, and then the interpreter for hits that the compiled code has handed over. */
  private steps(asm: Assembly, target: Target): void {
    const { starts } = this;
    const locking = new Set(this.handlers.flatMap((handler) => [...handler.locking]));
    const reached = new Set(starts);
    for (const block of reached) {
      if (!endsAtLocks(target) || !locking.has(block)) for (const { to } of block.edges) reached.add(to);
    }
    const handsOver = [...reached].some(({ exit }) => exit.kind === 'end' && exit.ending === 'resume');
    const round = (asm: Assembly): void => this.round(asm, target, starts, reached);
    const runCompiled = (): void => {
      if (reached.size > 0) repeat(asm, MAX_ROUNDS, 'compiled round', round, loopScope(target));
      if (!handsOver) return;
      asm.load(R0, State.entry);
      asm.when(R0, '==', Entry.handedOver, () => this.takeOver(asm, target));
    };
    if (this.mayInterpret) {
      asm.load(R0, State.entry);
      asm.when(R0, '!=', Entry.interpreting, runCompiled);
    } else {
      runCompiled();
    }
    this.mayInterpret ||= handsOver;
    this.starts = new Set([...reached].filter((block) => locking.has(block)));
    if (!this.mayInterpret) return;
    asm.load(R0, State.entry);
    asm.when(R0, '==', Entry.interpreting, () => this.interpretRest(asm, target));
  }

  private round(asm: Assembly, target: Target, starts: ReadonlySet<Block>, reached: ReadonlySet<Block>): void {
    const host = this.hostFor(target);
    const cases = new Map<number, Label>();
    const written = this.handlers.map((handler) => {
      const writer = new BlockWriter(target, handler, host);
      const blocks = handler.graph.filter((block) => reached.has(block));
      for (const block of blocks) {
        if (starts.has(block) || handler.loopHeads.has(block)) cases.set(this.entryOf(block), writer.labelOf(block));
      }
      return writer.write(blocks);
    });
    if (this.micro) pointAtMicro(asm, target);
    asm.load(R0, State.entry);
    asm.select(R0, cases, (to) => asm.jump(to));
    for (const each of written) asm.append(each);
  }

  private hostFor(target: Target): BlockHost {
    const end: BlockHost['end'] = (asm, outcome) => {
      if (outcome === 'resume') asm.store(State.entry, Entry.handedOver);
      else asm.store(State.ending, ENDING_OF[outcome]);
      asm.return(1);
    };
    return {
      end,
      goBack: (asm, to) => {
        asm.load(R0, State.work);
        asm.when(R0, '>', MAX_WORK, () => asm.return(1));
        asm.store(State.entry, this.entryOf(to));
        asm.return(0);
      },
      lock: (asm, block) => {
        if (target.locked) return;
        if (endsAtLocks(target)) {
          asm.store(State.entry, this.entryOf(block));
          return leaveForLocks(asm);
        }
        takeSiteLocks(asm, target);
        asm.when(R0, '!=', 0, () => end(asm, 'missed'));
      },
      rowOf: (table) => this.rows.get(table) ?? 0,
    };
  }

  private takeOver(asm: Assembly, target: Target): void {
    const table = target.privateMaps.table(this.tableName, () => BigInt64Array.from(this.words));
    asm.load(SITE, Kept.site);
    if (this.fillHeaderLate) {
      asm.load(HOOK_CONTEXT, Kept.hookContext);
      this.fillHeaderLate();
    }
    resetInterpreter(asm, target);
    if (this.micro) pointAtMicro(asm, target);
    restoreState(asm, target, table, this.words.length / ROW_WORDS, loopScope(target));
    asm.store(State.entry, Entry.interpreting);
  }

  private interpretRest(asm: Assembly, target: Target): void {
    if (this.micro) return interpret(asm, target, this.code, MAX_ROUNDS);
    asm.load(R1, STEPS_LEFT);
    asm.when(R1, '<=', MAX_STEPS, () => interpret(asm, target, this.code, R1));
  }
}

/** Either all the handlers need a loop, or none does. */
export function compiledBody(target: Target, handlers: readonly CompiledHandler[]): Body {
  return handlers[0].need === 'loop' ? new LoopingBody(target, handlers) : straightBody(target, handlers);
}
