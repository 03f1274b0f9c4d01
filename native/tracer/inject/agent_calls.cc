#include "agent_calls.h"

#include <algorithm>

#include "sharing.h"

namespace seccomp {
namespace {

constexpr std::chrono::seconds kTimeout{1};

bool allowsAgentCall(const Filters& filters, agent::Call call) {
  const agent::CallShape shape = agent::shapeOf(call);
  Arguments arguments;
  for (size_t index = 0; index < arguments.size(); index++) {
    if (shape.arguments[index] != agent::CallShape::kGiven) arguments.at(index) = shape.arguments[index];
  }
  return filters.allow({shape.number, arguments});
}

bool allowsFastJump(const Tracee& thread) {
  const Filters filters(thread);
  const std::array needed{agent::Call::CheckRead, agent::Call::Wake, agent::Call::Wait};
  const auto isAllowed = [&](agent::Call call) { return allowsAgentCall(filters, call); };
  return allowsJump(thread) && std::ranges::all_of(needed, isAllowed);
}

// A thread that does not stop in time, as in an uninterruptible sleep, is let go when we exit.
bool stopsAndAllowsJump(const Tracee& thread) {
  if (thread.seize(0) != 0) return false;
  thread.interrupt();
  if (!thread.stopsWithin(kTimeout)) return false;
  const Event event = thread.awaitStop();
  Registers registers = thread.registers();
  restartInterruptedCall(thread, registers);
  const bool isAllowed = allowsFastJump(thread);
  thread.detach(event.is(PTRACE_EVENT_STOP) ? 0 : event.signal());
  return isAllowed;
}

bool isNoObstacle(pid_t tid) {
  if (procfs::statusNumber(tid, "Seccomp") == 0 || procfs::isKernelWorker(tid)) return true;
  try {
    return (canReadFilters() ? stopsAndAllowsJump(Tracee(tid)) : allowsFastJump(Tracee(tid))) || procfs::hasEnded(tid);
  } catch (const ThreadGone&) {
    return true;
  }
}

}  // namespace

bool allowsJump(const Tracee& thread) {
  const Filters filters(thread);
  return allowsInjection(filters, true) && allowsSharing(filters, thread.tid());
}

bool mayMakeCall(Thread& thread, agent::Call call) {
  if (!thread.allowedCalls) {
    const Filters filters(thread);
    std::bitset<agent::kCallCount> allowed;
    for (size_t each = 0; each < allowed.size(); each++) allowed[each] = allowsAgentCall(filters, agent::Call(each));
    thread.allowedCalls = allowed;
  }
  return (*thread.allowedCalls)[static_cast<size_t>(call)];
}

bool wouldAllowJump(pid_t process) {
  return std::ranges::all_of(procfs::threadsOf(process == 0 ? getpid() : process), isNoObstacle);
}

}  // namespace seccomp
