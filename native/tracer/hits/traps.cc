#include "traps.h"

#include <sys/syscall.h>

#include "../inject/fallback_handler.h"
#include "../target/position.h"

namespace {

// The thread trapped while it blocked SIGTRAP, so the kernel has unblocked the signal and reset its action.
void repairAfterBlockedTrap(Thread& thread) {
  fallback::noteUnblockedTrap(thread);
  const Disposition own = *thread.process->disposition;
  if (!own || !mayInject(thread)) return;
  fallback::rewindToBreakpoint(thread);
  Injector injector(thread);
  fallback::standInFor(thread, injector, *own);
}

bool endsStep(const Thread& thread, const Event& event) {
  return event.isSignal(SIGTRAP) && thread.signalInfo().si_code == TRAP_TRACE;
}

// A single-stepped pushf has stored our trap flag, which is in the second byte of the flags.
void clearPushedTrapFlag(const Thread& thread) {
  const uint64_t secondByte = thread.registers().rsp + 1;
  thread.space().store<uint8_t>(secondByte, thread.space().load<uint8_t>(secondByte) & ~(kTrapFlag >> 8));
}

// The breakpoint whose handlers the thread has run, but whose instruction it has not.
const Breakpoint* owedInstruction(const Thread& thread, uint64_t ip) {
  const std::optional<ApparentPosition> apparent = thread.space().apparentPosition(ip);
  const Breakpoint* breakpoint = apparent ? thread.space().breakpointAt(apparent->ip) : nullptr;
  return breakpoint != nullptr && breakpoint->trampoline == apparent->resumeAt ? breakpoint : nullptr;
}

}  // namespace

bool Traps::take(Thread& thread, Registers& registers, const siginfo_t& info) {
  const bool inOwnCode = static_cast<int32_t>(registers.orig_rax) < 0;
  const bool wasBlocked = (thread.blockedSignals & signalBit(SIGTRAP)) != 0 && inOwnCode;
  const Breakpoint* breakpoint = inOwnCode ? thread.space().breakpointAt(registers.rip - 1) : nullptr;
  if (breakpoint != nullptr && breakpoint->isJumped) breakpoint = nullptr;
  const bool isFromAgent = inOwnCode && isAgentTrap(thread, registers);
  // Only one SIGTRAP can be pending, so ours is lost if another was sent to the thread just before. Then we handle the
  // hit, and send that other signal again.
  const bool isBehindAnother =
      info.si_code <= 0 &&
      (isFromAgent || (breakpoint != nullptr && (wasBlocked || breakpoint->instruction->bytes.size() > 1)));
  const bool isBreakpoint = breakpoint != nullptr && (info.si_code == SI_KERNEL || isBehindAnother);
  const bool isWatchpoint = info.si_code == TRAP_HWBKPT && !session_.plan().watches.empty();
  if (!isBreakpoint && !isWatchpoint && !isFromAgent) {
    if (wasBlocked && info.si_code > 0) thread.process->disposition->reset();
    return false;
  }
  if (wasBlocked) repairAfterBlockedTrap(thread);
  if (isBehindAnother) syscall(SYS_tgkill, thread.process->pid, thread.tid(), SIGTRAP);
  if (isFromAgent) {
    jumpStops_.onAgentTrap(thread, registers);
  } else if (isBreakpoint) {
    onBreakpoint(thread, registers, *breakpoint);
  } else {
    handlers_.onWatchpoints(thread);
    resumer_.resume(thread);
  }
  return true;
}

void Traps::onBreakpoint(Thread& thread, Registers& registers, const Breakpoint& breakpoint) {
  registers.rip--;
  bool hasReturned = false;
  if (thread.servedHit == std::pair<uint64_t, uint64_t>(registers.rip, registers.rsp)) {
    thread.servedHit = {};
  } else {
    hasReturned = handlers_.run(thread, registers, breakpoint.instruction->sites, breakpoint.bias);
  }
  if (!breakpoint.isArmed || hasReturned || breakpoint.trampoline == 0) fallback::markTrapAsOurs(thread);
  if (breakpoint.isArmed && !hasReturned) {
    if (breakpoint.trampoline == 0) return stepInPlace(thread, registers, breakpoint);
    registers.rip = breakpoint.trampoline;
  }
  thread.setRegisters(registers);
  resumer_.resume(thread);
}

// Single-steps an instruction that has no trampoline. No other thread runs while its breakpoint is out.
void Traps::stepInPlace(Thread& thread, const Registers& registers, const Breakpoint& breakpoint) {
  const Space& space = thread.space();
  const uint64_t address = registers.rip;
  const Stepping stepping = breakpoint.instruction->stepping;
  threads_.holdOthers(space, &thread);
  thread.setRegisters(registers);
  const TemporaryMask mask(thread, thread.signalMask() | ~kForcibleSignals);
  space.store(address, breakpoint.instruction->bytes[0]);
  const auto rearm = [&] {
    if (breakpoint.isArmed) space.store(address, kInt3);
  };
  bool stepped = false;
  try {
    for (bool again = true; again;) {
      // A system call may block, and has left the instruction behind once it has started.
      stepping == Stepping::SystemCall ? thread.run() : thread.step();
      const Event event = thread.awaitStop();
      stepped = endsStep(thread, event);
      if (stepped && thread.isWatching()) handlers_.onWatchpoints(thread);
      const bool isStillThere = thread.registers().rip == address;
      again = isStillThere && (stepped ? stepping == Stepping::Repeats : event.is(PTRACE_EVENT_STOP));
      if (isStillThere && event.isSignal(SIGSTOP)) thread.servedHit = {address, registers.rsp};
      thread.isInGroupStop = thread.isInGroupStop || event.isGroupStop();
    }
  } catch (const ThreadGone&) {
    rearm();
    throw;
  }
  rearm();
  mask.restore();
  // Any other stop is left for the loop.
  if (!stepped) return;
  if (stepping == Stepping::PushesFlags) clearPushedTrapFlag(thread);
  if (thread.isInGroupStop) thread.interrupt();
  resumer_.resume(thread);
}

// A signal handler that switches contexts, as Go's does, would later resume at the breakpoint, and the hit would count
// twice. So the instruction runs before the signal, unless it may take long. If it faults, it will do so again
// afterwards.
void Traps::finishTrampolineBefore(const siginfo_t& signal, Thread& thread, Registers& registers) {
  const Breakpoint* breakpoint = owedInstruction(thread, registers.rip);
  const bool isForced = signal.si_code > 0 && (signalBit(signal.si_signo) & kForcibleSignals) != 0;
  if (breakpoint == nullptr || isForced || (thread.blockedSignals & signalBit(SIGTRAP)) != 0) return;
  const Stepping stepping = breakpoint->instruction->stepping;
  if (stepping == Stepping::SystemCall || stepping == Stepping::Repeats) return;
  holdSignal(thread, signal.si_signo);
  Detour detour(thread);
  for (bool again = true; again;) {
    const siginfo_t info = detour.step();
    const bool stepped = info.si_signo == SIGTRAP && info.si_code == TRAP_TRACE;
    if (stepped && stepping == Stepping::PushesFlags) clearPushedTrapFlag(thread);
    if (stepped && thread.isWatching()) handlers_.onWatchpoints(thread);
    registers = thread.registers();
    again = info.si_signo == 0 || (stepped && owedInstruction(thread, registers.rip) == breakpoint);
  }
  detour.end();
  thread.setSignalInfo(signal);
}
