// A Tracer that serves an inserted program has the processes of one user. serving.cc has the loop around them.
#include <sstream>

#include "tracer.h"

// A process that can become root again is root's, so one that changes only its effective id stays where it is.
uid_t userOf(pid_t tid) {
  uid_t real = 0;
  uid_t effective = 0;
  uid_t saved = 0;
  std::istringstream(procfs::statusField(tid, "Uid")) >> real >> effective >> saved;
  return real == 0 || effective == 0 ? 0 : saved;
}

void Tracer::serve(uid_t user, std::function<void(const Handover&)> onHandover) {
  user_ = user;
  onHandover_ = std::move(onHandover);
  followsChildren_ = true;
  startListening();
  session_.noteRetirements();
}

void Tracer::join(pid_t pid) {
  if (session_.plan().hasJumps()) findCallSitesAhead(pid);
  const std::shared_ptr<Process> process = newProcess(pid, Phase::Joining);
  const int error = seizeThreads(process);
  if (error == 0) return;
  session_.tell("cannot-trace", error, pid);
  leave(*process);
}

void Tracer::letGo(pid_t pid) {
  const auto isIts = [&](const auto& entry) { return entry.second->process->pid == pid; };
  const auto found = std::ranges::find_if(threads_, isIts);
  if (found == threads_.end()) return;
  const std::shared_ptr<Process> process = found->second->process;
  leave(*process);
  advanceIfParked(process);
}

bool Tracer::isSettling() const {
  return std::ranges::any_of(threads_, [](const auto& entry) {
    return entry.second->process->phase == Phase::Joining || entry.second->process->nextUser.has_value();
  });
}

void Tracer::followUserOf(pid_t tid) {
  Process& process = *threads_.at(tid)->process;
  if (!user_ || process.phase != Phase::Running || process.borrowsSpace) return;
  const uid_t user = userOf(tid);
  if (user == *user_ || procfs::hasEnded(tid)) return;
  process.nextUser = user;
  leave(process);
}

void Tracer::followUsers() {
  for (const auto& [tid, thread] : threads_) {
    if (thread.get() == thread->process->threads.front()) followUserOf(tid);
  }
}

// Nothing of this session is left in the process, and its threads are parked.
void Tracer::handOver(Process& process) {
  Handover handover{process.pid, process.nextUser.value(), process.hasRefusedCall, {}};
  for (Thread* thread : process.threads) {
    restoreThread(*thread);
    handover.threads.push_back(thread->tid());
  }
  while (!process.threads.empty()) forget(*process.threads.front());
  onHandover_(handover);
}

// Each thread stops again before it runs any code, as if it had just been seized.
void Tracer::takeOver(const Handover& handover) {
  const std::shared_ptr<Process> process = newProcess(handover.pid, Phase::Joining);
  process->hasRefusedCall = handover.hasRefusedCall;
  for (const pid_t tid : handover.threads) {
    const Thread& thread = addThread(tid, process);
    thread.interrupt();
    thread.attempt(PTRACE_CONT, 0, 0);
  }
}

// Breakpoints in place of its jumps would slow each of its system calls for good, and might kill it with the tracer.
bool Tracer::turnsAway(Process& process) {
  const Thread& first = *process.threads.front();
  const Obstacle why = session_.plan().hasJumps() ? obstacleAtJoining(first) : Obstacle::None;
  if (why != Obstacle::None) {
    session_.tell("unfit", process.pid, static_cast<int>(why));
  } else if (mayUsePtrace(first)) {
    session_.tell("uses-ptrace", process.pid);
  } else {
    return false;
  }
  leave(process);
  return true;
}
