#include "detour.h"

#include <sys/syscall.h>

namespace {

constexpr std::chrono::seconds kPatience{5};

}  // namespace

bool isFault(const siginfo_t& info) {
  const int signal = info.si_signo;
  if (info.si_code <= 0 || (signal == SIGBUS && info.si_code == BUS_MCEERR_AO)) return false;
  return signal == SIGSEGV || signal == SIGBUS || signal == SIGILL || signal == SIGFPE;
}

Detour::Detour(Thread& thread) : thread_(thread), mask_(thread.signalMask()) {
  thread.setSignalMask(~kForcibleSignals);
}

siginfo_t Detour::advance(bool isStep) {
  for (int signal = 0;;) {
    isStep ? thread_.step(signal) : thread_.runFreely(signal);
    signal = 0;
    const bool isLate = !thread_.stopsWithin(kPatience);
    if (isLate) thread_.interrupt();
    if (thread_.awaitStop().is(PTRACE_EVENT_STOP)) {
      if (isLate) return {};
      hasPassedAStop_ = true;
      continue;
    }
    const siginfo_t info = thread_.signalInfo();
    // Sent again later, it would undo a SIGCONT that came in between.
    if (info.si_signo == SIGSTOP) {
      signal = SIGSTOP;
      continue;
    }
    if (info.si_code <= 0) putOff_.push_back(info.si_signo);
    return info;
  }
}

void Detour::end() {
  thread_.setSignalMask(mask_);
  for (const int signal : putOff_) syscall(SYS_tgkill, thread_.process->pid, thread_.tid(), signal);
  // Whoever asked for that stop gets another.
  if (hasPassedAStop_) thread_.interrupt();
}
