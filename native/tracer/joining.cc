// How processes come to be traced.
#include <fcntl.h>
#include <sys/wait.h>

#include <system_error>

#include "../launcher/gate.h"
#include "guard.h"
#include "leftovers.h"
#include "tracer.h"

namespace {

constexpr unsigned kOptions = PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACECLONE | PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK |
                              PTRACE_O_TRACEEXEC | PTRACE_O_TRACEEXIT;

// Those of a run all of whose processes were killed would keep ours out.
void removeStaleHooks(const Process& process) {
  Hooks stale;
  stale.adopt(*process.space, procfs::mappings(process.threads.front()->tid()));
  if (stale.isEmpty()) return;
  for (const Thread* thread : process.threads) {
    const std::optional<Hooks::Position> position = stale.positionOf(thread->registers().rip);
    if (position) thread->poke(offsetof(Registers, rip), position->ip);
  }
  stale.takeOut(*process.space);
}

// Waits until it is traced, and then at the gate.
[[noreturn]] void becomeCommand(const Session& session, int untilTraced, int gate) {
  char isTraced = 0;
  readFromGate(untilTraced, &isTraced, 1);
  runFromGate(gate);
  session.tell("cannot-run", errno);
  _exit(127);
}

}  // namespace

void Tracer::launch(int gate) {
  followsChildren_ = true;
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) throw std::system_error(errno, std::generic_category(), "pipe");
  const Descriptor untilTraced(ends[0]);
  const Descriptor opener(ends[1]);
  const pid_t pid = fork();
  if (pid < 0) return session_.tell("cannot-run", errno);
  if (pid == 0) {
    close(opener.get());
    becomeCommand(session_, untilTraced.get(), gate);
  }
  const std::shared_ptr<Process> process = newProcess(pid, Phase::Running);
  if (const int error = seizeThreads(process); error != 0) return session_.tell("cannot-trace", error, pid);
  session_.setCommandPid(pid);
  if (write(opener.get(), "", 1) == 1) session_.tell("started", pid);
}

void Tracer::attach(pid_t pid, bool withChildren) {
  followsChildren_ = withChildren;
  isAttaching_ = true;
  if (session_.plan().hasJumps()) findCallSitesAhead(pid);
  const std::shared_ptr<Process> process = newProcess(pid, Phase::Joining);
  const size_t left = leftovers::countIn(*process->space, procfs::mappings(process->space->task()));
  const int error = seizeThreads(process);
  if (error == 0 && left > 0) session_.tell("leftovers", pid, static_cast<int64_t>(left));
  if (error == 0 && !process->threads.empty()) return;
  session_.tell("cannot-trace", error == 0 ? ESRCH : error, pid);
  leaveAll();
}

// 0, or the errno for a living thread that we may not trace.
int Tracer::seizeThreads(const std::shared_ptr<Process>& process) {
  for (const pid_t tid : procfs::threadsOf(process->pid)) {
    if (threads_.contains(tid) || procfs::isKernelWorker(tid)) continue;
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
    if (!user_) return leaveAll();
    leave(*process);
    return advanceIfParked(process);
  }
  if (process->threads.size() > known) return;
  if (isRecovering_) {
    adoptLeftovers(*process);
    return finishLeaving(*process);
  }
  if (user_ && turnsAway(*process)) return finishLeaving(*process);
  process->phase = Phase::Running;
  // The daemon chooses which present processes an inserted program has.
  if (followsChildren_ && !user_) joinChildrenOf(*process);
  removeStaleHooks(*process);
  followMappings(*process->threads.front(), true);
  for (Thread* thread : process->threads) {
    thread->isParked = false;
    goOn(*thread);
  }
}

// Its threads are stopped, so it makes no more that we would not hear of.
void Tracer::joinChildrenOf(const Process& parent) {
  for (const pid_t pid : procfs::childrenOf(parent.pid)) {
    if (threads_.contains(pid) || procfs::nameOf(pid) == kOwnName) continue;
    const std::shared_ptr<Process> child = newProcess(pid, Phase::Joining);
    if (seizeThreads(child) == 0) continue;
    session_.tell("cannot-trace-child", pid);
    leave(*child);
  }
}
