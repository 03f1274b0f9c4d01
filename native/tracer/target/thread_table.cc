#include "thread_table.h"

namespace {

constexpr std::chrono::milliseconds kPollInterval{100};
constexpr unsigned kPtraceOptions = PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACECLONE | PTRACE_O_TRACEFORK |
                                    PTRACE_O_TRACEVFORK | PTRACE_O_TRACEEXEC | PTRACE_O_TRACEEXIT;

}  // namespace

Thread* ThreadTable::find(pid_t tid) const {
  const auto found = threads_.find(tid);
  return found == threads_.end() ? nullptr : found->second.get();
}

std::shared_ptr<Process> ThreadTable::newProcess(pid_t pid, Phase phase) const {
  auto process = std::make_shared<Process>();
  process->pid = pid;
  process->phase = phase;
  // A leader that has ended has no memory.
  const std::vector<pid_t> tids = procfs::threadsOf(pid);
  const auto living = std::ranges::find_if_not(tids, procfs::hasEnded);
  process->space = std::make_shared<Space>(session_, living == tids.end() ? pid : *living);
  return process;
}

int ThreadTable::seize(const std::shared_ptr<Process>& process) {
  for (const pid_t tid : procfs::threadsOf(process->pid)) {
    if (threads_.contains(tid) || procfs::isKernelWorker(tid)) continue;
    if (const int error = Tracee(tid).seize(kPtraceOptions); error == 0) {
      add(tid, process).interrupt();
    } else if (procfs::statusNumber(tid, "TracerPid") != static_cast<uint64_t>(getpid()) && !procfs::hasEnded(tid)) {
      return error;
    }
  }
  return 0;
}

Thread& ThreadTable::add(pid_t tid, const std::shared_ptr<Process>& process) {
  ThreadEntry* entry = &spareEntry_;
  if (!freeEntries_.empty()) {
    entry = freeEntries_.back();
    freeEntries_.pop_back();
  } else if (!mode_.isRecovering && session_.usedThreadEntries() < session_.threadTable().size()) {
    entry = &session_.threadTable()[session_.usedThreadEntries()++];
  }
  *entry = {tid, process->pid, 0};
  threads_[tid] = std::make_unique<Thread>(tid, process, entry);
  Thread& thread = at(tid);
  process->threads.push_back(&thread);
  return thread;
}

// Another thread that has the same memory, or 0.
pid_t ThreadTable::otherUserOfSpace(const Thread& thread) const {
  if (!thread.process->threads.empty()) return thread.process->threads.front()->tid();
  if (thread.process->space.use_count() == 1) return 0;
  const auto isOther = [&](const auto& entry) {
    return entry.second.get() != &thread && &entry.second->space() == &thread.space();
  };
  const auto other = std::ranges::find_if(threads_, isOther);
  return other == threads_.end() ? 0 : other->first;
}

void ThreadTable::remove(Thread& thread) {
  abandonHit(thread);
  std::optional<AgentMapping>& agentMapping = thread.space().agentMapping;
  if (agentMapping && thread.block != 0) agentMapping->releaseBlock(thread.block);
  *thread.entry = {};
  if (hasOwnEntry(thread)) freeEntries_.push_back(thread.entry);
  std::erase(thread.process->threads, &thread);
  if (thread.space().task() == thread.tid()) thread.space().setTask(otherUserOfSpace(thread));
  threads_.erase(thread.tid());
}

void ThreadTable::holdOthers(const Space& space, const Thread* stopped, bool evenInKernel) const {
  std::vector<const Thread*> running;
  for (const auto& [tid, other] : threads_) {
    if (other.get() == stopped || &other->space() != &space || other->isParked) continue;
    if (other->awaitsVforkChild || (other->isInKernel && !evenInKernel) || other->pendingEvent()) continue;
    other->interrupt();
    other->wasHeld = true;
    running.push_back(other.get());
  }
  for (const Thread* other : running) {
    ignoreThreadGone([&] {
      // A thread that sleeps in the kernel will stop before it runs its own code, and may be waiting for us.
      while (!other->stopsWithin(kPollInterval) && procfs::statField(other->tid(), 3) == "R") continue;
    });
  }
}

agent::Identity ThreadTable::identityOf(const Thread& thread) const {
  const auto writer = static_cast<uint32_t>(thread.entry - session_.threadTable().data());
  return {static_cast<uint32_t>(thread.process->pid), static_cast<uint32_t>(thread.tid()), writer, 0};
}

void ThreadTable::abandonHit(const Thread& thread) const {
  session_.releaseLocksOf(thread.tid());
  if (thread.block == 0) return;
  __atomic_store_n(&session_.sharedMemory().writer(identityOf(thread).writer).at, 0, __ATOMIC_RELEASE);
}
