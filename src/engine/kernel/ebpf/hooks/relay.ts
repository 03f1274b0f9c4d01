// Lets many raw tracepoints share one program, which is then verified once. Each tracepoint gets a relay: a program of a
// few instructions that tail-calls the shared one. Attaching the shared one itself would lose hits, since the kernel
// skips a tracepoint's program while that program runs on the CPU, as it does when an interrupt comes.
//
// From Linux 6.10 the link's cookie tells the site. Before, the relay pushes the site on a stack in one per-CPU word,
// and the shared program pops it. An interrupt in between pushes and pops its own, so neither step need be atomic.
import { Assembly, Helper, R0, R1, R2, R6, at, label } from '../asm/assembly';
import { ProgramType, featureTest, loadProgram } from '../asm/program';
import { lookUp } from '../maps';
import { Local } from '../scratch';
import { Kept } from './body';

const TAIL_CALL = 12;
/** The word has room for a task, a soft interrupt, an interrupt and an NMI. */
const SITE_BITS = 16;
export const MOST_RELAYED_SITES = 1 << SITE_BITS;

const RAW_TRACEPOINT = { type: ProgramType.RawTracepoint };

export const rawTracepointsHaveCookies = featureTest((asm) => asm.call(Helper.attachCookie, R1), RAW_TRACEPOINT);

/** Runs `change` with this CPU's word in R1, and stores R1 back. */
function changeStack(asm: Assembly, siteStack: number, change: () => void): void {
  const [absent, done] = [label(), label()];
  asm.store(Local.temporary, 0);
  lookUp(asm, R0, siteStack, Local.temporary, absent);
  asm.load(R1, at(R0));
  change();
  asm.store(at(R0), R1);
  asm.jump(done);
  asm.place(absent);
  asm.return(0);
  asm.place(done);
}

/** Loads the relay of a site, which goes on to the program at `index` of the program array. */
export function loadRelay(site: number, programs: number, index: number, siteStack?: number): number {
  const asm = new Assembly();
  asm.move(R6, R1);
  if (siteStack !== undefined) changeStack(asm, siteStack, () => asm.compute(R1, '<<=', SITE_BITS, '|=', site));
  asm.call(TAIL_CALL, R6, { map: programs }, index);
  asm.return(0);
  return loadProgram(asm, RAW_TRACEPOINT);
}

export function popSite(asm: Assembly, siteStack: number): void {
  changeStack(asm, siteStack, () => {
    asm.set(R2, R1, '&=', MOST_RELAYED_SITES - 1);
    asm.store(Kept.site, R2);
    asm.compute(R1, '>>=', SITE_BITS);
  });
}

export function poppedSite(asm: Assembly): void {
  asm.load(R0, Kept.site);
}
