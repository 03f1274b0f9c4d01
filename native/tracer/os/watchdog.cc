#include "watchdog.h"

#include <fcntl.h>
#include <sys/prctl.h>

#include <array>

#include "descriptor.h"

volatile sig_atomic_t mustStop = 0;

namespace {

void catchSignal(int number, void (*handler)(int)) {
  struct sigaction action {};
  action.sa_handler = handler;
  sigaction(number, &action, nullptr);
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, number);
  sigprocmask(SIG_UNBLOCK, &set, nullptr);
}

// kWakeSignal stays pending, and so ends a wait that begins just after `mustStop` was tested.
void onStopRequest(int /*signal*/) {
  mustStop = 1;
  kill(getpid(), kWakeSignal);
}

void stopWithParent(pid_t parent) {
  catchSignal(SIGTERM, onStopRequest);
  prctl(PR_SET_PDEATHSIG, SIGTERM);
  if (getppid() != parent) raise(SIGTERM);
}

pid_t forkTraced() {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) throw std::system_error(errno, std::generic_category(), "pipe");
  const Descriptor gate(ends[0]);
  Descriptor opener(ends[1]);
  const pid_t child = fork();
  if (child < 0) throw std::system_error(errno, std::generic_category(), "fork");
  if (child != 0) Tracee(child).seize(PTRACE_O_TRACEEXIT);
  opener = Descriptor();
  char none = 0;
  while (child == 0 && read(gate.get(), &none, 1) > 0) continue;
  return child;
}

void passOn(const Event& stop) {
  const int signal = stop.is(PTRACE_EVENT_STOP) || stop.is(PTRACE_EVENT_EXIT) ? 0 : stop.signal();
  Tracee(stop.tid).attempt(stop.isGroupStop() ? PTRACE_LISTEN : PTRACE_CONT, 0, signal);
}

}  // namespace

// As a subreaper, the watchdog stays an ancestor of the command after the tracer's death. So Yama lets it trace the
// command, and it gets the exit status.
pid_t forkTracer() {
  const pid_t watchdog = getpid();
  const pid_t parent = getppid();
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  const pid_t tracer = forkTraced();
  stopWithParent(tracer == 0 ? watchdog : parent);
  return tracer;
}

void watchTracer(pid_t tracer, const std::function<void()>& atItsExit, const std::function<void(const Event&)>& onEnd) {
  for (bool hasAsked = false;;) {
    if (mustStop != 0 && !hasAsked) hasAsked = kill(tracer, SIGTERM) == 0;
    const std::optional<Event> event = awaitAnyEvent();
    if (!event) continue;
    if (!event->isEnd()) {
      if (event->is(PTRACE_EVENT_EXIT)) atItsExit();
      passOn(*event);
      continue;
    }
    if (onEnd) onEnd(*event);
    Tracee(event->tid).collect(*event);
    if (event->tid == tracer) return;
  }
}
