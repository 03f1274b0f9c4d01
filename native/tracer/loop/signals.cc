#include "signals.h"

#include "../inject/fallback_handler.h"
#include "../target/position.h"

namespace {

// A signal handler that leaves by longjmp never returns to its diversion, so their number is limited.
constexpr size_t kMaxDiversions = 64;

// Whether si_addr may be the address of the instruction.
bool namesInstruction(const siginfo_t& info) {
  const int signal = info.si_signo;
  return info.si_code > 0 && (signal == SIGILL || signal == SIGFPE || signal == SIGSYS || signal == SIGTRAP);
}

// Neither a signal handler, nor an unwinder, nor a core file should see an address in a trampoline.
void leaveTrampoline(Thread& thread, Registers& registers, siginfo_t& info) {
  const std::optional<ApparentPosition> apparent = thread.space().apparentPosition(registers.rip);
  const uint64_t sp = registers.rsp + (apparent ? apparent->pushed : 0);
  std::erase_if(thread.diversions, [&](const Diversion& stale) { return stale.sp == sp; });
  if (!apparent || apparent->jump != nullptr) return;
  if (namesInstruction(info) && reinterpret_cast<uint64_t>(info.si_addr) == registers.rip) {
    info.si_addr = reinterpret_cast<void*>(apparent->ip);
    thread.setSignalInfo(info);
  }
  if (thread.diversions.size() == kMaxDiversions) thread.diversions.erase(thread.diversions.begin());
  thread.diversions.push_back({*apparent, sp});
  registers.rip = apparent->ip;
  registers.rsp = sp;
  thread.setRegisters(registers);
}

bool stopsProcess(const Thread& thread, int signal) {
  const bool isForTerminal = signal == SIGTSTP || signal == SIGTTIN || signal == SIGTTOU;
  return signal == SIGSTOP || (isForTerminal && (procfs::signalSet(thread.tid(), "SigCgt") & signalBit(signal)) == 0);
}

// Lets the thread die of SIGTRAP. We make it trap with the signal blocked, which resets the action with no system call.
// Then it gets the signal where it was.
void dieOfTrap(Thread& thread, Registers& registers, siginfo_t& info) {
  Registers atTrap = registers;
  atTrap.rip = fallback::fatalPoint(thread.space(), is64Bit(registers));
  atTrap.orig_rax = ~0ULL;
  thread.setSignalMask(~uint64_t{0});
  thread.setRegisters(atTrap);
  do {
    thread.run();
  } while (!thread.awaitStop().isSignal(SIGTRAP));
  thread.process->disposition->reset();
  thread.setRegisters(registers);
  thread.setSignalInfo(info);
  leaveTrampoline(thread, registers, info);
  thread.run(SIGTRAP);
}

}  // namespace

void restartIfInterrupted(const Thread& thread, Registers& registers) {
  const std::optional<AgentMapping>& agentMapping = thread.space().agentMapping;
  if (agentMapping && registers.rip == agentMapping->at(&agent::Symbols::afterCall)) {
    // The agent's waits may end early, and a seccomp filter may forbid restart_syscall. So nothing is restarted.
    registers.orig_rax = ~0ULL;
    return thread.setRegisters(registers);
  }
  restartInterruptedCall(thread, registers);
}

void returnToTrampoline(Thread& thread) {
  if (thread.diversions.empty()) return;
  Registers registers = thread.registers();
  std::erase_if(thread.diversions, [&](const Diversion& diversion) {
    if (diversion.sp != registers.rsp) return false;
    const uint64_t back = diversion.apparent.ip - registers.rip;
    const Breakpoint* breakpoint = thread.space().breakpointAt(registers.rip);
    const bool restartsCall =
        back == kSyscallLength && breakpoint != nullptr && breakpoint->instruction->stepping == Stepping::SystemCall;
    if (back == 0 || restartsCall) {
      registers.rip = diversion.apparent.resumeAt - back;
      thread.setRegisters(registers);
    }
    return true;
  });
}

void onSignalDelivered(Thread& thread) {
  const uint64_t handler = std::exchange(thread.trapHandler, 0);
  thread.deliveredSignal = 0;
  delays::afterSignal(thread);
  returnToTrampoline(thread);
  if (handler == 0) return;
  Registers registers = thread.registers();
  if (registers.rip != fallback::entryPoint(thread.space())) return;
  registers.rip = handler;
  thread.setRegisters(registers);
}

void Signals::onSignal(Thread& thread, int signal) {
  Registers registers = thread.registers();
  siginfo_t info = thread.signalInfo();
  const uint64_t ip = registers.rip;
  if (leaveHook(thread, registers)) {
    if (namesInstruction(info) && reinterpret_cast<uint64_t>(info.si_addr) == ip) {
      info.si_addr = reinterpret_cast<void*>(registers.rip);
      thread.setSignalInfo(info);
    }
    // A thread that single-steps itself would never get past a hook. So the hooks come out, and it takes the same step
    // again.
    if (signal == SIGTRAP && info.si_code == TRAP_TRACE) {
      takeOutHooks(threads_, thread.space(), &thread);
      slowPath_.take(thread, SlowPathCause::SingleStepping);
      return resumer_.resumeOwnCode(thread);
    }
  }
  if (thread.process->phase != Phase::Joining) {
    if (signal == SIGTRAP && traps_.take(thread, registers, info)) return;
    if (signal != SIGTRAP && isFault(info) && jumpStops_.takeFault(thread, registers, signal)) return;
  }
  restartIfInterrupted(thread, registers);
  // A stop signal is delivered at once. No handler will see where the thread is, and a later delivery would undo a
  // SIGCONT that came in between.
  if (stopsProcess(thread, signal)) return resumer_.resume(thread, signal);
  deliver(thread, registers, info);
}

void Signals::deliver(Thread& thread, Registers& registers, siginfo_t& info) {
  const bool wasHidden = (thread.hiddenSignals & signalBit(info.si_signo)) != 0;
  const bool isForced = info.si_code > 0;
  Disposition& disposition = *thread.process->disposition;
  if (wasHidden && (!isForced || info.si_signo != SIGTRAP)) {
    // The target blocks this signal, so it is passed on with the true mask, and the kernel queues it again. The signal
    // stays blocked until the next system call, or it would come back at once. A fault simply happens again, and the
    // kernel then treats it as a blocked one.
    if (!isFault(info)) jumpStops_.finishJumpBefore(info, thread, registers);
    fallback::revealMask(thread);
    updateRights(thread);
    if (thread.process->phase != Phase::Running || thread.delay.until) thread.interrupt();
    thread.entry->heldSignal = 0;
    return thread.run(isFault(info) ? 0 : info.si_signo);
  }
  jumpStops_.finishJumpBefore(info, thread, registers);
  const bool hasFallbackHandler = disposition && disposition->handler != fallback::Action::kIgnore;
  if (info.si_signo == SIGTRAP && hasFallbackHandler && thread.space().isQuiet) {
    // We do not see all that a quiet process does to its action, so the kernel is left to deliver this.
    holdSignal(thread, SIGTRAP);
    slowPath_.dropFallbackHandler(thread);
    returnToSignalStop(thread, info);
  }
  if (info.si_signo == SIGTRAP && disposition) {
    if (disposition->handler == fallback::Action::kIgnore && !isForced) return resumer_.resumeOwnCode(thread);
    if (disposition->handler <= fallback::Action::kIgnore || wasHidden) return dieOfTrap(thread, registers, info);
    thread.trapHandler = disposition->handler;
    if ((disposition->flags & SA_RESETHAND) != 0) disposition->handler = fallback::Action::kDefault;
  }
  std::erase_if(thread.process->faultActions, [&](const auto& entry) {
    return entry.first == info.si_signo && (entry.second.flags & SA_RESETHAND) != 0;
  });
  traps_.finishTrampolineBefore(info, thread, registers);
  if (info.si_signo != SIGTRAP) fallback::revealMask(thread);
  leaveTrampoline(thread, registers, info);
  resumer_.resume(thread, info.si_signo);
}
