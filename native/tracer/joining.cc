// How processes come to be traced, and get their probes.
#include <fcntl.h>
#include <sys/wait.h>

#include <system_error>

#include "gate.h"
#include "guard.h"
#include "tracer.h"

namespace {

constexpr unsigned kOptions = PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACECLONE | PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK |
                              PTRACE_O_TRACEEXEC | PTRACE_O_TRACEEXIT;

// Waits until it is traced, and then for `hold`, if there is one.
[[noreturn]] void becomeCommand(const Session& session, char** command, int gate, int hold) {
  passGate(gate);
  if (hold >= 0) passGate(hold);
  execute(command);
  session.tell("cannot-run", errno);
  _exit(127);
}

}  // namespace

void Tracer::launch(char** command, int hold) {
  followsChildren_ = true;
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) throw std::system_error(errno, std::generic_category(), "pipe");
  const Descriptor gate(ends[0]);
  const Descriptor opener(ends[1]);
  const pid_t pid = fork();
  if (pid < 0) return session_.tell("cannot-run", errno);
  if (pid == 0) {
    close(opener.get());
    becomeCommand(session_, command, gate.get(), hold);
  }
  const std::shared_ptr<Process> process = newProcess(pid, Phase::Running);
  if (const int error = seizeThreads(process); error != 0) return session_.tell("cannot-trace", error, pid);
  session_.setCommandPid(pid);
  if (write(opener.get(), "", 1) == 1) session_.tell("started", pid);
}

void Tracer::attach(pid_t pid) {
  const std::shared_ptr<Process> process = newProcess(pid, Phase::Joining);
  const int error = seizeThreads(process);
  if (error == 0 && !process->threads.empty()) return;
  session_.tell("cannot-trace", error == 0 ? ESRCH : error, pid);
  leaveAll();
}

// 0, or the errno for a living thread that we may not trace.
int Tracer::seizeThreads(const std::shared_ptr<Process>& process) {
  for (const pid_t tid : procfs::threadsOf(process->pid)) {
    if (threads_.contains(tid)) continue;
    if (const int error = Tracee(tid).seize(kOptions); error == 0) {
      addThread(tid, process).interrupt();
    } else if (procfs::statusNumber(tid, "TracerPid") != static_cast<uint64_t>(getpid()) && !procfs::hasEnded(tid)) {
      return error;
    }
  }
  return 0;
}

void Tracer::finishJoining(const std::shared_ptr<Process>& process) {
  // A thread that was being made while we seized its parent is not traced yet.
  const size_t known = process->threads.size();
  const int error = seizeThreads(process);
  if (error != 0 && !isRecovering_) {
    session_.tell("cannot-trace", error, process->pid);
    return leaveAll();
  }
  if (process->threads.size() > known) return;
  if (isRecovering_) {
    adoptLeftovers(*process);
    return finishLeaving(*process);
  }
  process->phase = Phase::Running;
  followMappings(*process->threads.front());
  for (Thread* thread : process->threads) {
    thread->isParked = false;
    goOn(*thread);
  }
  session_.tell("live");
}

void Tracer::followMappings(Thread& thread) {
  Space& space = thread.space();
  const procfs::Mappings mappings = procfs::mappings(thread.tid());
  if (!thread.process->firesProbes || !space.findLoads(mappings)) return;
  if (session_.traps.empty() && session_.watches.empty()) return;
  if (!*thread.process->disposition && mayInject(thread)) {
    Injector injector(thread);
    guard::install(thread, injector);
  }
  space.arm(mappings, [&](uint64_t hint, uint64_t size) {
    return mayInject(thread) ? Injector(thread).mapCode(hint, size) : 0;
  });
  if (session_.watches.empty()) return;
  // Each thread gets its debug registers when it next goes on.
  holdOthers(thread);
  setWatchpoints(thread);
}

void Tracer::recover() {
  isRecovering_ = true;
  for (const RosterEntry& entry : session_.roster()) {
    if (entry.tid != 0) recoverProcess(entry.pid);
  }
}

// The breakpoints come out before anything else, since that needs no thread to stop.
void Tracer::recoverProcess(pid_t pid) {
  if (!recovered_.insert(pid).second) return;
  const std::shared_ptr<Process> process = newProcess(pid, Phase::Joining);
  for (const pid_t tid : procfs::threadsOf(pid)) {
    const procfs::Mappings mappings = procfs::mappings(tid);
    if (mappings.empty()) continue;
    process->space->adopt(mappings);
    break;
  }
  process->space->close();
  // A tracer closes its socket, which tells the command of its death, a moment before it lets its threads go.
  const timespec moment{0, 10'000'000};
  for (int tries = 0; seizeThreads(process) != 0 && tries < 50; tries++) nanosleep(&moment, nullptr);
}

void Tracer::adoptLeftovers(Process& process) {
  // A child that it made since the tracer died may have copies of the breakpoints.
  for (const pid_t child : procfs::childrenOf(process.pid)) recoverProcess(child);
  for (const RosterEntry& entry : session_.roster()) {
    const auto found = entry.pid == process.pid && entry.trapIsHidden != 0 ? threads_.find(entry.tid) : threads_.end();
    if (found != threads_.end()) found->second->trapMask = TrapMask::Hidden;
  }
  for (Thread* thread : process.threads) thread->watching.enabled = session_.watches.empty() ? 0 : ~0U;
  Thread& first = *process.threads.front();
  if (!mayInject(first)) return;
  Injector injector(first);
  guard::adopt(first, injector);
}
