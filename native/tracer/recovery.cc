// Cleaning up after a tracer that died, by what it has left in the roster and in the targets.
#include <linux/kcmp.h>
#include <sys/syscall.h>

#include "detour.h"
#include "guard.h"
#include "leftovers.h"
#include "restore_code.h"
#include "tracer.h"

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

// A thread that blocks SIGTRAP would die at a breakpoint, guard or not. So they come out before any thread is let go.
void Tracer::disarmLeftovers(pid_t dyingTracer) {
  isRecovering_ = true;
  std::set<pid_t> parents;
  for (const RosterEntry& entry : session_.roster().first(session_.usedRosterEntries())) {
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
std::shared_ptr<Process> Tracer::disarmProcess(pid_t pid) {
  if (const auto known = recovered_.find(pid); known != recovered_.end()) return known->second;
  std::shared_ptr<Process> process = recovered_[pid] = newProcess(pid, Phase::Joining);
  unseized_.push_back(process);
  const auto parent = static_cast<pid_t>(procfs::statusNumber(pid, "PPid"));
  const procfs::Mappings mappings = session_.mappingsOf(process->space->task());
  if (!mappings.empty() && syscall(SYS_kcmp, process->space->task(), parent, KCMP_VM, 0, 0) == 0) {
    // The parent's threads must be held while the child of its vfork loses the jumps.
    process->space = disarmProcess(parent)->space;
  } else {
    process->space->adopt(mappings);
    process->space->close();
  }
  return process;
}

void Tracer::recover() {
  if (!isRecovering_) disarmLeftovers(0);
  seizeDisarmed();
}

void Tracer::clean(const std::vector<pid_t>& pids) {
  isRecovering_ = isCleaning_ = true;
  for (const pid_t pid : pids) {
    const std::shared_ptr<Process> process = newProcess(pid, Phase::Joining);
    const procfs::Mappings mappings = procfs::mappings(process->space->task());
    if (pid != pids.front() && !leftovers::anyIn(*process->space, mappings)) continue;
    process->space->adopt(mappings);
    process->space->close();
    if (const int error = seizeThreads(process); error != 0) session_.tell("cannot-trace", error, pid);
  }
}

// A tracer closes its socket, which tells the command of its death, a moment before it lets its threads go.
void Tracer::seizeDisarmed() {
  const timespec pause{0, 10'000'000};
  for (const std::shared_ptr<Process>& process : std::exchange(unseized_, {})) {
    for (int tries = 0; seizeThreads(process) != 0 && tries < 50; tries++) nanosleep(&pause, nullptr);
  }
}

// A thread that is in the middle of something of ours may yet need the guard, or overwrite what we put back. If so,
// this runs it for a moment and stops it again.
bool Tracer::letSettle(Thread& thread, const Registers& registers) {
  const Space& space = thread.space();
  bool isUnsettled = guard::contains(space, registers.rip) || RestoreCode::contains(space, registers.rip);
  if (const auto found = lastEntries_.find(thread.tid()); found != lastEntries_.end()) {
    const RosterEntry& entry = found->second;
    const bool isInHit = entry.block != 0 && space.load<uint8_t>(entry.block + offsetof(agent::BlockHead, isBusy)) != 0;
    // The thread may have saved our mask, to put it back in a moment.
    const bool hidesMask = entry.lentMask != 0 && !isLentMask(entry, thread.signalMask());
    isUnsettled = isUnsettled || isInHit || (hidesMask && thread.signalMask() != entry.ownMask);
  }
  if (!isUnsettled || thread.settlingMoments++ == kMostMoments) return false;
  thread.run();
  nanosleep(&kMoment, nullptr);
  thread.interrupt();
  return true;
}

void Tracer::adoptLeftovers(Process& process) {
  // A child that it made since the tracer died has copies of the jumps and the guard.
  for (const pid_t child : procfs::childrenOf(process.pid)) {
    if (!isCleaning_ && !threads_.contains(child)) disarmProcess(child);
  }
  seizeDisarmed();
  for (Thread* thread : process.threads) {
    thread->watching.fill(isCleaning_ ? 1 : session_.plan().watches.size());
    restoreSignals(*thread);
  }
  Thread& first = *process.threads.front();
  if (!mayInject(first)) return;
  Injector injector(first);
  guard::adopt(first, injector);
}

void Tracer::restoreSignals(Thread& thread) {
  const uint64_t mask = thread.signalMask();
  const auto found = lastEntries_.find(thread.tid());
  if (found == lastEntries_.end()) {
    // A thread or child that was made since has inherited our mask. One that blocks SIGTRAP may be its own.
    if ((mask & signalBit(SIGTRAP)) != 0) return;
    const auto hadMask = [&](const auto& each) { return isLentMask(each.second, mask); };
    const auto lender = std::ranges::find_if(lastEntries_, hadMask);
    if (lender != lastEntries_.end()) thread.setSignalMask(lender->second.ownMask);
    return;
  }
  const RosterEntry& entry = found->second;
  if (isLentMask(entry, mask)) thread.setSignalMask(entry.ownMask);
  // A thread that has unblocked anything since has set a mask of its own.
  if ((thread.signalMask() & entry.visibleMask) == entry.visibleMask) thread.hiddenSignals = entry.hiddenSignals;
  if (entry.heldSignal != 0) syscall(SYS_tgkill, entry.pid, entry.tid, entry.heldSignal);
}
