// The two cases in which a probed instruction is single-stepped.
#include "detour.h"
#include "tracer.h"

namespace {

// In the second byte of the flags.
constexpr uint8_t kTrapFlag = 1;

bool endsStep(const Thread& thread, const Event& event) {
  return event.isSignal(SIGTRAP) && thread.signalInfo().si_code == TRAP_TRACE;
}

void clearPushedTrapFlag(const Thread& thread) {
  const uint64_t flags = thread.registers().rsp + 1;
  thread.space().store<uint8_t>(flags, thread.space().load<uint8_t>(flags) & ~kTrapFlag);
}

// The breakpoint whose handlers the thread has run, but whose instruction it has not.
const Breakpoint* owedInstruction(const Thread& thread, uint64_t ip) {
  const std::optional<Apparent> apparent = thread.space().apparentPosition(ip);
  const Breakpoint* breakpoint = apparent ? thread.space().breakpointAt(apparent->ip) : nullptr;
  return breakpoint != nullptr && breakpoint->slot == apparent->resumeAt ? breakpoint : nullptr;
}

}  // namespace

// The slow way past an instruction that has no slot. No other thread runs while the breakpoint is out.
void Tracer::stepInPlace(Thread& thread, const Registers& registers, const Breakpoint& breakpoint) {
  const Space& space = thread.space();
  const uint64_t address = registers.rip;
  const Stepping stepping = breakpoint.trap->stepping;
  holdOthers(space, &thread);
  thread.setRegisters(registers);
  const LentMask mask(thread, thread.signalMask() | ~kForcibleSignals);
  space.store(address, breakpoint.trap->bytes[0]);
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
      if (stepped && thread.isWatching()) onWatchpoints(thread);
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
  mask.takeBack();
  // Any other stop is left for the loop.
  if (!stepped) return;
  if (stepping == Stepping::PushesFlags) clearPushedTrapFlag(thread);
  if (thread.isInGroupStop) thread.interrupt();
  resume(thread);
}

// A handler that switches contexts, as Go's does, would later resume at the breakpoint, and the hit would count twice.
// So the instruction runs before the signal, unless it may take long. If it faults, it will do so again afterwards.
void Tracer::finishSlotBefore(const siginfo_t& signal, Thread& thread, Registers& registers) {
  const Breakpoint* breakpoint = owedInstruction(thread, registers.rip);
  const bool isForced = signal.si_code > 0 && (signalBit(signal.si_signo) & kForcibleSignals) != 0;
  if (breakpoint == nullptr || isForced || (thread.blockedSignals & signalBit(SIGTRAP)) != 0) return;
  const Stepping stepping = breakpoint->trap->stepping;
  if (stepping == Stepping::SystemCall || stepping == Stepping::Repeats) return;
  holdSignal(thread, signal.si_signo);
  Detour detour(thread);
  for (bool again = true; again;) {
    const siginfo_t info = detour.step();
    const bool stepped = info.si_signo == SIGTRAP && info.si_code == TRAP_TRACE;
    if (stepped && stepping == Stepping::PushesFlags) clearPushedTrapFlag(thread);
    if (stepped && thread.isWatching()) onWatchpoints(thread);
    registers = thread.registers();
    again = info.si_signo == 0 || (stepped && owedInstruction(thread, registers.rip) == breakpoint);
  }
  detour.end();
  thread.setSignalInfo(signal);
}
