#include "joining.h"

#include "../../launcher/gate.h"
#include "../patches/leftovers.h"
#include "untraceable.h"

namespace {

// Hooks that are left from a run whose tracer and watchdog were both killed would keep ours out.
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

// Runs in the child: waits until it is traced, and then for the command to come through the gate.
[[noreturn]] void becomeCommand(const Session& session, int untilTraced, int gate) {
  char isTraced = 0;
  readFromGate(untilTraced, &isTraced, 1);
  runFromGate(gate);
  session.tell("cannot-run", errno);
  _exit(127);
}

}  // namespace

void Joining::launch(int gate) {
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
  const std::shared_ptr<Process> process = threads_.newProcess(pid, Phase::Running);
  if (const int error = threads_.seize(process); error != 0) return session_.tell("cannot-trace", error, pid);
  session_.setCommandPid(pid);
  if (write(opener.get(), "", 1) == 1) session_.tell("started", pid);
}

void Joining::attach(pid_t pid) {
  if (session_.plan().wantsAgent()) findCallSitesAhead(pid);
  const std::shared_ptr<Process> process = threads_.newProcess(pid, Phase::Joining);
  const size_t left = leftovers::countIn(*process->space, procfs::mappings(process->space->task()));
  const int error = threads_.seize(process);
  if (error == 0 && left > 0) session_.tell("leftovers", pid, static_cast<int64_t>(left));
  if (error == 0 && !process->threads.empty()) return;
  session_.tell("cannot-trace", error == 0 ? ESRCH : error, pid);
  leaveAll();
}

void Joining::join(pid_t pid) {
  if (session_.plan().hasJumps()) findCallSitesAhead(pid);
  const std::shared_ptr<Process> process = threads_.newProcess(pid, Phase::Joining);
  const int error = threads_.seize(process);
  if (error == 0) return;
  session_.tell("cannot-trace", error, pid);
  leaving_.start(*process);
}

// Each thread stops again before it runs any code, as if it had just been seized.
void Joining::takeOver(const Handover& handover) {
  const std::shared_ptr<Process> process = threads_.newProcess(handover.pid, Phase::Joining);
  process->hasRefusedCall = handover.hasRefusedCall;
  for (const pid_t tid : handover.threads) {
    const Thread& thread = threads_.add(tid, process);
    thread.interrupt();
    thread.attempt(PTRACE_CONT, 0, 0);
  }
}

void Joining::advanceIfParked(const std::shared_ptr<Process>& process) {
  if (process->threads.empty() || !std::ranges::all_of(process->threads, &Thread::isParked)) return;
  process->phase == Phase::Joining ? finishJoining(process) : leaving_.finish(*process);
}

void Joining::leaveAll() {
  for (const std::shared_ptr<Process>& process : leaving_.startAll()) advanceIfParked(process);
}

void Joining::finishJoining(const std::shared_ptr<Process>& process) {
  // A thread that was being made while we seized its parent is not traced yet.
  const size_t known = process->threads.size();
  const int error = threads_.seize(process);
  if (error != 0 && !mode_.isRecovering) {
    session_.tell("cannot-trace", error, process->pid);
    if (!mode_.user) return leaveAll();
    leaving_.start(*process);
    return advanceIfParked(process);
  }
  if (process->threads.size() > known) return;
  if (mode_.isRecovering) {
    recovery_.adoptLeftovers(*process);
    return leaving_.finish(*process);
  }
  if (mode_.user && refuses(*process)) return leaving_.finish(*process);
  process->phase = Phase::Running;
  // For an inserted program, the daemon chooses which of the present processes to join.
  if (mode_.followsChildren && !mode_.user) joinChildrenOf(*process);
  removeStaleHooks(*process);
  modules_.followMappings(*process->threads.front(), true);
  for (Thread* thread : process->threads) {
    thread->isParked = false;
    resumer_.resumeOwnCode(*thread);
  }
}

// The parent is stopped, so it cannot fork while we list its children.
void Joining::joinChildrenOf(const Process& parent) {
  for (const pid_t pid : procfs::childrenOf(parent.pid)) {
    if (threads_.contains(pid) || procfs::nameOf(pid) == kOwnName) continue;
    const std::shared_ptr<Process> child = threads_.newProcess(pid, Phase::Joining);
    if (threads_.seize(child) == 0) continue;
    session_.tell("cannot-trace-child", pid);
    leaving_.start(*child);
  }
}

// An inserted program refuses a process that cannot have jumps, or that uses ptrace. Breakpoints would slow each of
// its system calls for good, and might kill it if the tracer died.
bool Joining::refuses(Process& process) {
  const Thread& first = *process.threads.front();
  const Obstacle why = session_.plan().hasJumps() ? obstacleAtJoining(first) : Obstacle::None;
  if (why != Obstacle::None) {
    session_.tell("unfit", process.pid, static_cast<int>(why));
  } else if (mayUsePtrace(first)) {
    session_.tell("uses-ptrace", process.pid);
  } else {
    return false;
  }
  leaving_.start(process);
  return true;
}
