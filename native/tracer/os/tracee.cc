#include "tracee.h"

#include <sched.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <system_error>

#include "procfs.h"

namespace {

constexpr std::chrono::microseconds kSpinTime{100};

std::optional<Event> wait(idtype_t kind, pid_t tid, int flags) {
  siginfo_t info{};
  if (waitid(kind, tid, &info, __WALL | flags) != 0 || info.si_pid == 0) return std::nullopt;
  return Event{info.si_pid, info.si_code, info.si_status};
}

int awaitSignal(const sigset_t& signals, Deadline deadline) {
  if (deadline == Deadline::max()) return sigwaitinfo(&signals, nullptr);
  const int64_t left = std::max<int64_t>(0, std::chrono::nanoseconds(deadline - Deadline::clock::now()).count());
  const timespec timeout{left / std::nano::den, left % std::nano::den};
  return sigtimedwait(&signals, nullptr, &timeout);
}

}  // namespace

// Waking an idle processor costs more than all the rest of a hit. So while events come in quick succession, we poll for
// the next one before we sleep. Yielding lets a thread run that waits for this processor.
std::optional<Event> awaitAnyEvent(Deadline deadline, const std::atomic<bool>& mustWake) {
  using Clock = std::chrono::steady_clock;
  static bool wasSoon = false;
  const Clock::time_point soon = Clock::now() + kSpinTime;
  errno = 0;
  for (; wasSoon && !mustWake && Clock::now() < soon; sched_yield()) {
    if (const std::optional<Event> event = wait(P_ALL, 0, WEXITED | WNOWAIT | WNOHANG)) return event;
  }
  // A blocking waitid could be ended only by a signal handler, and the watchdog would have to pass each such signal on.
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGCHLD);
  sigaddset(&signals, kWakeSignal);
  std::optional<Event> event;
  do {
    event = wait(P_ALL, 0, WEXITED | WNOWAIT | WNOHANG);
  } while (!event && errno == 0 && !mustWake && awaitSignal(signals, deadline) == SIGCHLD);
  wasSoon = Clock::now() < soon;
  return event;
}

int syscallError(const Registers& registers) {
  const int64_t result = is64Bit(registers) ? static_cast<int64_t>(registers.rax) : static_cast<int32_t>(registers.rax);
  const bool failed = static_cast<int32_t>(registers.orig_rax) >= 0 && result < 0 && result > -4096;
  return failed ? static_cast<int>(-result) : 0;
}

long Tracee::call(int what, uint64_t address, uint64_t data) const {
  return syscall(SYS_ptrace, what, tid_, address, data);
}

void Tracee::fail() {
  if (errno == ESRCH) throw ThreadGone{};
  throw std::system_error(errno, std::generic_category(), "ptrace");
}

int Tracee::seize(unsigned options) const { return attempt(PTRACE_SEIZE, 0, options) == 0 ? 0 : errno; }

bool Tracee::isOurs() const {
  siginfo_t info{};
  return waitid(P_PID, tid_, &info, __WALL | WEXITED | WNOWAIT | WNOHANG) == 0;
}

std::optional<Event> Tracee::pendingEvent() const { return wait(P_PID, tid_, WEXITED | WNOWAIT | WNOHANG); }

// A blocking waitid could hang: the end of a leader is not reported while its other threads wait to be collected.
bool Tracee::stopsWithin(std::chrono::nanoseconds limit) const {
  sigset_t childSignal;
  sigemptyset(&childSignal);
  sigaddset(&childSignal, SIGCHLD);
  const timespec patience{0, 20'000'000};
  for (const auto start = std::chrono::steady_clock::now(); !pendingEvent();) {
    if (std::chrono::steady_clock::now() - start > limit) return false;
    if (sigtimedwait(&childSignal, nullptr, &patience) < 0 && procfs::hasEnded(tid_)) throw ThreadGone{};
  }
  return true;
}

Event Tracee::awaitStop() const {
  for (;;) {
    if (const auto event = pendingEvent()) {
      if (event->isEnd() || event->is(PTRACE_EVENT_EXIT) || event->is(PTRACE_EVENT_EXEC)) throw ThreadGone{};
      return *event;
    }
    stopsWithin(std::chrono::nanoseconds::max());
  }
}

void Tracee::collect(const Event& event) const { wait(P_PID, tid_, WNOHANG | (event.isEnd() ? WEXITED : WSTOPPED)); }

void Tracee::interrupt() const { attempt(PTRACE_INTERRUPT, 0, 0); }

bool Tracee::poke(uint64_t offset, uint64_t value) const {
  if (attempt(PTRACE_POKEUSER, offset, value) == 0) return true;
  if (errno == ESRCH) fail();
  return false;
}

bool Tracee::hasPendingTrap() const {
  if ((signalMask() & signalBit(SIGTRAP)) != 0) return false;
  siginfo_t info{};
  for (__ptrace_peeksiginfo_args at{0, 0, 1};; at.off++) {
    if (attempt(PTRACE_PEEKSIGINFO, reinterpret_cast<uint64_t>(&at), &info) != 1) return false;
    if (info.si_signo == SIGTRAP) return true;
  }
}
