#include "seccomp_jump.h"

#include <algorithm>

#include "seccomp.h"
#include "sharing.h"
#include "tracer.h"

namespace seccomp {
namespace {

constexpr std::chrono::seconds kPatience{1};

// A thread that does not stop in time, as in an uninterruptible sleep, is let go when we exit.
bool stopsAndAllowsJump(pid_t tid) {
  const Thread thread(tid, nullptr, nullptr);
  if (thread.seize(0) != 0) return false;
  thread.interrupt();
  if (!thread.stopsWithin(kPatience)) return false;
  const Event event = thread.awaitStop();
  Registers registers = thread.registers();
  restartIfInterrupted(thread, registers);
  const bool isAllowed = allowsJump(thread);
  thread.detach(event.is(PTRACE_EVENT_STOP) ? 0 : event.signal());
  return isAllowed;
}

bool isNoObstacle(pid_t tid) {
  if (procfs::statusNumber(tid, "Seccomp") == 0 || procfs::isKernelWorker(tid)) return true;
  try {
    return (canReadFilters() ? stopsAndAllowsJump(tid) : allowsJump(Tracee(tid))) || procfs::hasEnded(tid);
  } catch (const ThreadGone&) {
    return true;
  }
}

}  // namespace

bool allowsJump(const Tracee& thread) {
  const Filters filters(thread);
  return allowsInjection(filters, true) && allowsSharing(filters, thread.tid());
}

bool wouldAllowJump(pid_t process) {
  return std::ranges::all_of(procfs::threadsOf(process == 0 ? getpid() : process), isNoObstacle);
}

}  // namespace seccomp
