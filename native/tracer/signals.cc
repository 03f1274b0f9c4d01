// The target's own signals.
#include "detour.h"
#include "guard.h"
#include "tracer.h"

namespace {

// Handlers that leave by longjmp never use theirs up.
constexpr size_t kMaxDiversions = 64;

// For these, the kernel may give the instruction's address with the signal.
bool namesInstruction(const siginfo_t& info) {
  const int signal = info.si_signo;
  return info.si_code > 0 && (signal == SIGILL || signal == SIGFPE || signal == SIGSYS || signal == SIGTRAP);
}

// Neither a handler, nor the unwinder, nor a core file should see an address in a slot.
void leaveSlot(Thread& thread, Registers& registers, siginfo_t& info) {
  const std::optional<Apparent> apparent = thread.space().apparentPosition(registers.rip);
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

}  // namespace

void restartIfInterrupted(const Thread& thread, Registers& registers) {
  const std::optional<Residence>& residence = thread.space().residence;
  if (residence && registers.rip == residence->at(&agent::Landmarks::afterCall)) {
    // The agent's waits may end early, and a filter may forbid the call by which the kernel would restart them.
    registers.orig_rax = ~0ULL;
    return thread.setRegisters(registers);
  }
  // close is done even when it is interrupted.
  if (syscallError(registers) != EINTR || classifySyscall(registers.orig_rax, is64Bit(registers)) == Syscall::Close) {
    return;
  }
  registers.rax = -kRestartNoHandler;
  thread.setRegisters(registers);
}

void returnToSlot(Thread& thread) {
  if (thread.diversions.empty()) return;
  Registers registers = thread.registers();
  std::erase_if(thread.diversions, [&](const Diversion& diversion) {
    if (diversion.sp != registers.rsp) return false;
    const uint64_t back = diversion.apparent.ip - registers.rip;
    const Breakpoint* breakpoint = thread.space().breakpointAt(registers.rip);
    const bool restartsCall =
        back == kSyscallLength && breakpoint != nullptr && breakpoint->trap->stepping == Stepping::SystemCall;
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
  returnToSlot(thread);
  if (handler == 0) return;
  Registers registers = thread.registers();
  if (registers.rip != guard::entryPoint(thread.space())) return;
  registers.rip = handler;
  thread.setRegisters(registers);
}

void Tracer::onSignal(Thread& thread, int signal) {
  Registers registers = thread.registers();
  siginfo_t info = thread.signalInfo();
  const uint64_t ip = registers.rip;
  if (leaveHook(thread, registers)) {
    if (namesInstruction(info) && reinterpret_cast<uint64_t>(info.si_addr) == ip) {
      info.si_addr = reinterpret_cast<void*>(registers.rip);
      thread.setSignalInfo(info);
    }
    // A thread that single-steps itself would never get past a hook. It takes the same step again without.
    if (signal == SIGTRAP && info.si_code == TRAP_TRACE) {
      takeOutHooks(thread.space(), &thread);
      takeSlowPath(thread, SlowPath::SingleStepping);
      return goOn(thread);
    }
  }
  if (thread.process->phase != Phase::Joining) {
    if (signal == SIGTRAP ? takeTrap(thread, registers, info) : isFault(info) && takeFault(thread, registers, signal))
      return;
  }
  restartIfInterrupted(thread, registers);
  // No handler sees where the thread is. And given at a later stop, it would undo a SIGCONT that came in between.
  if (stopsProcess(thread, signal)) return resume(thread, signal);
  deliver(thread, registers, info);
}

void Tracer::deliver(Thread& thread, Registers& registers, siginfo_t& info) {
  const bool wasHidden = (thread.hiddenSignals & signalBit(info.si_signo)) != 0;
  const bool isForced = info.si_code > 0;
  Disposition& disposition = *thread.process->disposition;
  if (wasHidden && (!isForced || info.si_signo != SIGTRAP)) {
    // The kernel queues a blocked signal again, and it would come back at once if we hid the bit before the next call.
    // A fault happens again, and the kernel then does what it does about a blocked one.
    if (!isFault(info)) finishJumpBefore(info, thread, registers);
    guard::revealMask(thread);
    updateRights(thread);
    if (thread.process->phase != Phase::Running) thread.interrupt();
    thread.rosterEntry->heldSignal = 0;
    return thread.run(isFault(info) ? 0 : info.si_signo);
  }
  finishJumpBefore(info, thread, registers);
  const bool isGuarded = disposition && disposition->handler != guard::Action::kIgnore;
  if (info.si_signo == SIGTRAP && isGuarded && thread.space().isQuiet) {
    // We do not see all that a quiet process does to its action, so the kernel is left to deliver this.
    holdSignal(thread, SIGTRAP);
    dropGuard(thread);
    returnToSignalStop(thread, info);
  }
  if (info.si_signo == SIGTRAP && disposition) {
    if (disposition->handler == guard::Action::kIgnore && !isForced) return goOn(thread);
    if (disposition->handler <= guard::Action::kIgnore || wasHidden) return dieOfTrap(thread, registers, info);
    thread.trapHandler = disposition->handler;
    if ((disposition->flags & SA_RESETHAND) != 0) disposition->handler = guard::Action::kDefault;
  }
  std::erase_if(thread.process->faultActions, [&](const auto& entry) {
    return entry.first == info.si_signo && (entry.second.flags & SA_RESETHAND) != 0;
  });
  finishSlotBefore(info, thread, registers);
  if (info.si_signo != SIGTRAP) guard::revealMask(thread);
  leaveSlot(thread, registers, info);
  resume(thread, info.si_signo);
}

// A trap with SIGTRAP blocked resets its action, with no system call. Then the thread gets the signal where it was.
void Tracer::dieOfTrap(Thread& thread, Registers& registers, siginfo_t& info) {
  Registers atTrap = registers;
  atTrap.rip = guard::fatalPoint(thread.space(), is64Bit(registers));
  atTrap.orig_rax = ~0ULL;
  thread.setSignalMask(~uint64_t{0});
  thread.setRegisters(atTrap);
  do {
    thread.run();
  } while (!thread.awaitStop().isSignal(SIGTRAP));
  thread.process->disposition->reset();
  thread.setRegisters(registers);
  thread.setSignalInfo(info);
  leaveSlot(thread, registers, info);
  thread.run(SIGTRAP);
}
