#include "recovery.h"

#include <linux/kcmp.h>
#include <sys/syscall.h>

#include "../inject/fallback_handler.h"
#include "../patches/leftovers.h"

namespace {

constexpr timespec kMoment{0, 100'000};
constexpr unsigned kMostMoments = 1000;

// The child of a fork that is under way has a copy of the breakpoints, and is not listed yet.
void awaitFork(pid_t tid) {
  for (unsigned moments = 0; moments < kMostMoments; moments++) {
    const std::string state = procfs::statField(tid, 3);
    if (state != "R" && state != "D") return;
    nanosleep(&kMoment, nullptr);
  }
}

}  // namespace

// A thread that blocks SIGTRAP would die at a breakpoint, even with the fallback trap handler. So the breakpoints come
// out before the dead tracer's threads resume.
void Recovery::disarmLeftovers(pid_t dyingTracer) {
  std::set<pid_t> parents;
  for (const ThreadEntry& entry : session_.threadTable().first(session_.usedThreadEntries())) {
    if (entry.tid == 0) continue;
    lastEntries_[entry.tid] = entry;
    parents.insert(entry.pid);
    disarmProcess(entry.pid);
  }
  if (dyingTracer == 0) return;
  for (const auto& [tid, entry] : lastEntries_) {
    if (entry.isForking) awaitFork(tid);
  }
  for (const pid_t parent : parents) {
    for (const pid_t child : procfs::childrenOf(parent)) {
      if (procfs::statusNumber(child, "TracerPid") == static_cast<uint64_t>(dyingTracer)) disarmProcess(child);
    }
  }
}

// No thread has to stop for this. The jumps stay, and lead past the agent once the tracer is gone.
std::shared_ptr<Process> Recovery::disarmProcess(pid_t pid) {
  if (const auto known = recovered_.find(pid); known != recovered_.end()) return known->second;
  std::shared_ptr<Process> process = threads_.newProcess(pid, Phase::Joining);
  recovered_[pid] = process;
  unseized_.push_back(process);
  const auto parent = static_cast<pid_t>(procfs::statusNumber(pid, "PPid"));
  const procfs::Mappings mappings = session_.mappingsOf(process->space->task());
  if (!mappings.empty() && syscall(SYS_kcmp, process->space->task(), parent, KCMP_VM, 0, 0) == 0) {
    // The child of a vfork shares its parent's Space, so that the parent's threads are stopped while the jumps come
    // out.
    process->space = disarmProcess(parent)->space;
  } else {
    process->space->adopt(mappings);
    process->space->close();
  }
  return process;
}

void Recovery::clean(const std::vector<pid_t>& pids) {
  for (const pid_t pid : pids) {
    const std::shared_ptr<Process> process = threads_.newProcess(pid, Phase::Joining);
    const procfs::Mappings mappings = procfs::mappings(process->space->task());
    if (pid != pids.front() && !leftovers::anyIn(*process->space, mappings)) continue;
    process->space->adopt(mappings);
    process->space->close();
    if (const int error = threads_.seize(process); error != 0) session_.tell("cannot-trace", error, pid);
  }
}

// Seizing is retried: a dying tracer closes its socket, which tells the command, a moment before the kernel detaches
// its tracees.
void Recovery::seizeDisarmed() {
  const timespec pause{0, 10'000'000};
  for (const std::shared_ptr<Process>& process : std::exchange(unseized_, {})) {
    for (int tries = 0; threads_.seize(process) != 0 && tries < 50; tries++) nanosleep(&pause, nullptr);
  }
}

bool Recovery::letSettle(Thread& thread, const Registers& registers) {
  const Space& space = thread.space();
  bool isUnsettled = fallback::contains(space, registers.rip) || RestoreCode::contains(space, registers.rip);
  if (const auto found = lastEntries_.find(thread.tid()); found != lastEntries_.end()) {
    const ThreadEntry& entry = found->second;
    const bool isInHit = entry.block != 0 && space.load<uint8_t>(entry.block + offsetof(agent::BlockHead, isBusy)) != 0;
    // The thread may be in a signal handler, whose return will put our temporary mask back.
    const bool hidesMask = entry.temporaryMask != 0 && !isTemporaryMask(entry, thread.signalMask());
    isUnsettled = isUnsettled || isInHit || (hidesMask && thread.signalMask() != entry.ownMask);
  }
  if (!isUnsettled || thread.settlingMoments++ == kMostMoments) return false;
  thread.run();
  // On a busy machine the thread may not be scheduled within a short pause, so the pauses grow.
  const timespec pause{0, kMoment.tv_nsec * (1 + thread.settlingMoments / 100)};
  nanosleep(&pause, nullptr);
  thread.interrupt();
  return true;
}

void Recovery::adoptLeftovers(Process& process) {
  // A child that was forked since the tracer died has copies of the jumps and of the fallback trap handler.
  for (const pid_t child : procfs::childrenOf(process.pid)) {
    if (!mode_.isCleaning && !threads_.contains(child)) disarmProcess(child);
  }
  seizeDisarmed();
  for (Thread* thread : process.threads) {
    // Any value but 0 makes the thread's debug registers be cleared when it is released.
    thread->watching.fill(mode_.isCleaning ? 1 : session_.plan().watches.size());
    restoreSignals(*thread);
  }
  Thread& first = *process.threads.front();
  if (!mayInject(first)) return;
  Injector injector(first);
  fallback::adopt(first, injector);
}

void Recovery::restoreSignals(Thread& thread) {
  const uint64_t mask = thread.signalMask();
  const auto found = lastEntries_.find(thread.tid());
  if (found == lastEntries_.end()) {
    // A thread or child that was made since the tracer died may have inherited our temporary mask. But a mask that
    // blocks SIGTRAP may be its own.
    if ((mask & signalBit(SIGTRAP)) != 0) return;
    const auto hadMask = [&](const auto& each) { return isTemporaryMask(each.second, mask); };
    const auto origin = std::ranges::find_if(lastEntries_, hadMask);
    if (origin != lastEntries_.end()) thread.setSignalMask(origin->second.ownMask);
    return;
  }
  const ThreadEntry& entry = found->second;
  if (isTemporaryMask(entry, mask)) thread.setSignalMask(entry.ownMask);
  // A thread that has unblocked anything since has set a mask of its own.
  if ((thread.signalMask() & entry.visibleMask) == entry.visibleMask) thread.hiddenSignals = entry.hiddenSignals;
  if (entry.heldSignal != 0) syscall(SYS_tgkill, entry.pid, entry.tid, entry.heldSignal);
}
