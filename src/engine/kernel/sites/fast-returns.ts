// `--fast-returns`: the kernel's return trampoline in place of breakpoints on `ret`, each of which costs a single step.
import { append, remembered } from '../../../support/base/collections';
import { Breakpoint, Plan, Site, afterCallsFirst } from '../../../model/plan/plan';
import { isScopeRole } from '../../../model/program/binding';
import { Diagnostic } from '../../../model/program/diagnostic';
import { Body } from '../../../link/resolve/user/body';
import { Exits } from '../../../link/resolve/user/exits';
import { UserModule } from '../../../link/resolve/user/module';
import { readsReturnAddress } from '../../../link/resolve/user/return-address';
import { uprobeExclusion } from '../../../arch/x86/exclusions';
import { trampolineObstacle } from './kernel-faults';
import { ModuleOf, withModules } from './modules';
import { Observed, Observer } from './observed';

const OUT_OF_ORDER = 'a later probe of that return keeps its breakpoints, and would run first';

/** A function whose return address the kernel may replace. */
interface Returning {
  /** The uprobe at its first instruction. */
  readonly entry: Breakpoint;
  /** The uretprobe. */
  readonly exit: Breakpoint;
  /** The addresses of its own `ret`s, without those of the functions that it tail-calls. */
  readonly returns: ReadonlySet<bigint>;
  /** With one exit, the address of the `ret` that was taken is known. */
  readonly hasOneExit: boolean;
}

/** The function at this address, or the reason why its return address must not be replaced. */
function returningAt(module: UserModule, address: bigint, companion?: number): Returning | string {
  const { file } = module;
  const body = module.startsFunction(address) ? Body.at(module, address) : undefined;
  const exits = body && new Exits(module, body, address);
  if (!exits || exits.obstacle) return 'the file does not show where the function starts and ends';
  if (module.hasGo()) return 'Go moves its stacks';
  // The kernel replaces the word on top of the stack, whatever it is.
  if (address === file.entryPoint || module.code.returnAddressOnTop(address) === false) {
    return 'the function starts with no return address on top of the stack';
  }
  if (exits.restarts) return 'the function loops back to its first instruction, where each round would count as a call';
  if (exits.bodies.some((each) => readsReturnAddress(module, each))) return 'the function reads its return address';
  const bytes = Uint8Array.from(file.bytesAt(address, body.instructionAt(address).length));
  if (uprobeExclusion(bytes, file.wordBits)) return "the function's first instruction cannot take a uprobe";

  const returns = [...exits.own, ...exits.shared];
  const popped = new Set(exits.popped);
  if (popped.size > 1 || (popped.size === 0 && file.wordBits === 32)) {
    return 'the file does not show how many arguments the function pops';
  }
  const [argumentBytes = 0] = popped;
  const fileOffset = file.fileOffsetOf(address) ?? 0n;
  const entry = { kind: 'breakpoint', address, fileOffset, bytes, companion } as const;
  const standsFor = { address: returns.at(0)?.address ?? address, stackShift: -(file.wordBits / 8 + argumentBytes) };
  return {
    entry,
    exit: { ...entry, isReturn: true, standsFor },
    returns: new Set(exits.own.map((each) => each.address)),
    hasOneExit: returns.length === 1 && exits.escapes.size === 0 && !exits.leaves,
  };
}

/** How the handler could tell the return trampoline from a uprobe on `ret`, if it could. */
function difference(observed: Observed, { hasOneExit }: Returning): string | undefined {
  const { registers, logsAddress, readsMemory, seesThread } = observed;
  if (seesThread) return 'the handler unwinds the stack or stops the thread';
  if (registers.has('rsp') && readsMemory) return 'the handler may read the stack, which the trampoline overwrites';
  return !hasOneExit && (logsAddress || registers.has('rip'))
    ? 'the instruction pointer is wanted, and the trampoline does not tell which "ret" was taken'
    : undefined;
}

export class FastReturns {
  readonly sites: readonly Site[];
  /** By place, why it keeps its uprobes on `ret`. */
  readonly reasons = new Map<number, string>();
  private readonly functions = new Map<string, Returning | string>();
  /** The functions that have a return probe which keeps its uprobes on `ret`. */
  private readonly onBreakpoints = new Set<bigint>();

  constructor(
    private readonly plan: Plan,
    private readonly moduleOf: ModuleOf,
    private readonly observe: Observer,
    staying: ReadonlySet<number>,
  ) {
    const byPlace = new Map<number, Site[]>();
    for (const site of plan.sites) append(byPlace, site.place, site);
    // Go backwards: the return trampoline runs after any uprobe on `ret`, so a probe may use it only if all later ones
    // do.
    const chosen = [...byPlace]
      .sort(([a], [b]) => b - a)
      .map(([place, sites]) => {
        const own = sites.filter(({ role }) => !isScopeRole(role));
        const { isReturn, address } = plan.places[place];
        const caught = isReturn && !staying.has(place) ? this.returnSites(place, own) : own;
        if (isReturn && caught === own) this.onBreakpoints.add(address);
        if (staying.has(place)) return sites;
        // Sites at one address run in order, and a probe on the `within` function itself must run between enter and
        // leave.
        const scope = this.scopeSites(sites.filter(({ role }) => isScopeRole(role)));
        return [
          ...scope.filter(({ role }) => role === 'enter'),
          ...caught,
          ...scope.filter(({ role }) => role === 'leave'),
        ];
      });
    this.sites = afterCallsFirst(chosen.toReversed().flat());
  }

  private functionAt(address: bigint, companion?: number): Returning | string {
    const find = (): Returning | string => returningAt(this.moduleOf(companion), address, companion);
    return remembered(this.functions, `${companion} ${address}`, find);
  }

  private returnSites(place: number, sites: readonly Site[]): readonly Site[] {
    const { places, code } = this.plan;
    const { address } = places[place];
    const func = this.functionAt(address);
    const last = sites.findLast(({ role }) => role !== 'entry' && role !== 'afterCall');
    if (!last) return sites;
    const order = this.onBreakpoints.has(address) ? OUT_OF_ORDER : undefined;
    const reason =
      typeof func === 'string' ? func : (difference(this.observe({ ...last, role: 'hit' }), func) ?? order);
    if (reason !== undefined) this.reasons.set(place, reason);
    if (reason !== undefined || typeof func === 'string') return sites;
    // The kernel pairs each return with its call, so only saved words need a frame.
    const saving = sites.filter(({ role, start }) => role === 'entry' && code[start].op !== 'Abort');
    return [
      { ...last, role: 'call', trigger: func.entry },
      ...saving,
      { ...last, role: saving.length > 0 ? 'return' : 'hit', trigger: func.exit },
    ];
  }

  private scopeSites(sites: readonly Site[]): readonly Site[] {
    let result = sites;
    for (const enter of sites) {
      if (enter.role !== 'enter' || enter.trigger.kind !== 'breakpoint') continue;
      const { address, companion } = enter.trigger;
      const func = this.functionAt(address, companion);
      if (typeof func === 'string') continue;
      const isReplaced = ({ role, trigger }: Site): boolean =>
        role === 'leave' &&
        trigger.kind === 'breakpoint' &&
        trigger.companion === companion &&
        func.returns.has(trigger.address);
      if (!result.some(isReplaced)) continue;
      result = [...result.filter((site) => !isReplaced(site)), { ...enter, role: 'leave', trigger: func.exit }];
    }
    return result;
  }
}

export function hasReturns({ module, places, sites }: Plan): boolean {
  return module.type === 'user' && sites.some(({ place, role }) => places[place].isReturn || role === 'leave');
}

export function isGoFile(plan: Plan): boolean {
  return withModules(plan, (moduleOf) => moduleOf().hasGo());
}

/** The error, if the return trampoline would kill processes here. */
export function refuseFastReturns(plan: Plan): Diagnostic[] {
  if (!hasReturns(plan)) return [];
  const cause = isGoFile(plan)
    ? `${plan.module.name} is a Go program, which dies of a changed return address when its stack moves; leave the option out`
    : trampolineObstacle();
  const place = plan.places.find(({ isReturn, within }) => isReturn ?? within !== undefined) ?? plan.places[0];
  return cause === undefined
    ? []
    : [{ severity: 'error', at: place.at, message: `--fast-returns is refused: ${cause}` }];
}

const THROWING = ['__cxa_throw', '_Unwind_RaiseException', '__gxx_personality_v0', 'rust_eh_personality'];
/**
 * Stack switches of libc, Boost, libco and QEMU. An alternate signal stack counts, as it may lie above the thread's.
 */
const SWITCHING = ['swapcontext', 'setcontext', 'sigaltstack', 'jump_fcontext', 'co_switch', 'qemu_coroutine_switch'];

/** Signs that the file's processes may die of a replaced return address, each with its consequence. */
export function trampolineHazardsOf(module: UserModule): string[] {
  const { strings } = module.dynamic();
  const isNamed = (name: string): boolean => strings.includes(`${name}\0`) || module.symbols.exactly(name).length > 0;
  const throws = module.file.section('.gcc_except_table') !== undefined || THROWING.some(isNamed);
  const switcher = SWITCHING.find(isNamed);
  return [
    ...(throws ? ['uses exceptions, and one that passes through a probed function ends the process'] : []),
    ...(switcher
      ? [`may switch stacks (${switcher}), and a switch within a probed function can kill the process`]
      : []),
  ];
}
