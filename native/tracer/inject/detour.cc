#include "detour.h"

#include <sys/syscall.h>

#include "fallback_handler.h"

namespace {

constexpr std::chrono::seconds kTimeout{5};

bool isAtEventStop(const Thread& thread) { return thread.signalInfo().si_code >> 8 == PTRACE_EVENT_STOP; }

}  // namespace

bool isFault(const siginfo_t& info) {
  const int signal = info.si_signo;
  if (info.si_code <= 0 || (signal == SIGBUS && info.si_code == BUS_MCEERR_AO)) return false;
  return signal == SIGSEGV || signal == SIGBUS || signal == SIGILL || signal == SIGFPE;
}

// Once its stop is collected, the kernel would not deliver the signal at our death.
void holdSignal(const Thread& thread, int signal) {
  thread.entry->heldSignal = signal;
  thread.collectStop();
}

void returnToSignalStop(Thread& thread, const siginfo_t& signal) {
  if (isAtEventStop(thread)) Detour(thread).end();
  thread.collectStop();
  thread.setSignalInfo(signal);
}

Detour::Detour(Thread& thread) : thread_(thread), mask_(thread, ~kForcibleSignals) {}

siginfo_t Detour::advance(bool isStep) {
  for (int signal = 0;;) {
    isStep ? thread_.step(signal) : thread_.runFreely(signal);
    isStepping_ = isStep;
    signal = 0;
    const bool isLate = !thread_.stopsWithin(kTimeout);
    if (isLate) thread_.interrupt();
    if (thread_.awaitStop().is(PTRACE_EVENT_STOP)) {
      if (isLate) return {};
      hasPassedAStop_ = true;
      continue;
    }
    const siginfo_t info = thread_.signalInfo();
    // SIGSTOP is passed on at once. If we sent it again later, it would undo a SIGCONT that came in between.
    if (info.si_signo == SIGSTOP) {
      signal = SIGSTOP;
      continue;
    }
    if (info.si_signo == SIGTRAP && info.si_code == SI_KERNEL) fallback::markTrapAsOurs(thread_);
    if (info.si_code <= 0) deferredSignals_.push_back(info.si_signo);
    return info;
  }
}

// Brings the thread to a new signal-delivery stop, with its registers unchanged. That also clears the trap flag of a
// single step, which only resuming does.
void Detour::trap() {
  const Registers before = thread_.registers();
  const RestoreCode code(thread_, before, std::nullopt);
  if (!code) return;
  Registers atTrap = before;
  atTrap.rip = code.trapAddress();
  atTrap.orig_rax = ~0ULL;
  thread_.setRegisters(atTrap);
  while (thread_.registers().rip == atTrap.rip && !isFault(run())) continue;
  thread_.setRegisters(before);
  code.erase();
}

// Without the extra trap, our death would leave the thread to take a step's or a stop's SIGTRAP, with a mask that may
// block that signal.
void Detour::end() {
  if (isStepping_ || isAtEventStop(thread_)) trap();
  thread_.collectStop();
  restoreSignals();
}

void Detour::endWithEvent() {
  trap();
  restoreSignals();
}

void Detour::restoreSignals() {
  mask_.restore();
  for (const int signal : deferredSignals_) syscall(SYS_tgkill, thread_.process->pid, thread_.tid(), signal);
  // The detour has used up a PTRACE_INTERRUPT, so it is requested again.
  if (hasPassedAStop_) thread_.interrupt();
}
