#include "leaving.h"

#include <sys/syscall.h>

#include <sstream>

#include "../inject/fallback_handler.h"
#include "../patches/leftovers.h"
#include "../target/position.h"
#include "debug_registers.h"
#include "patcher.h"
#include "resumer.h"

namespace {

// Gives the thread its own signal mask, debug registers and gs base back.
void restoreThread(Thread& thread) {
  fallback::revealMask(thread);
  clearWatchpoints(thread);
  removeTag(thread);
}

}  // namespace

// A process that can become root again counts as root's, so one that changes only its effective id stays in its
// session.
uid_t userOf(pid_t tid) {
  uid_t real = 0;
  uid_t effective = 0;
  uid_t saved = 0;
  std::istringstream(procfs::statusField(tid, "Uid")) >> real >> effective >> saved;
  return real == 0 || effective == 0 ? 0 : saved;
}

void Leaving::start(Process& process) const {
  if (process.phase == Phase::Leaving) return;
  process.phase = Phase::Leaving;
  if (!process.borrowsSpace || isLeavingAll_ || process.stopsIn != 0) process.space->close();
  for (const Thread* thread : process.threads) {
    if (!thread->isParked) thread->interrupt();
  }
}

std::set<std::shared_ptr<Process>> Leaving::startAll() {
  isLeavingAll_ = true;
  std::set<std::shared_ptr<Process>> processes;
  for (const auto& [tid, thread] : threads_) processes.insert(thread->process);
  for (const auto& process : processes) start(*process);
  return processes;
}

void Leaving::startIfUserChanged(pid_t tid) const {
  Process& process = *threads_.at(tid).process;
  if (!mode_.user || process.phase != Phase::Running || process.borrowsSpace) return;
  const uid_t user = userOf(tid);
  if (user == *mode_.user || procfs::hasEnded(tid)) return;
  process.nextUser = user;
  start(process);
}

void Leaving::finish(Process& process) {
  const pid_t stopsIn = process.stopsIn;
  // The thread that ran `exit 1` is released first, so that it takes the SIGSTOP before it runs any more code.
  std::stable_partition(process.threads.begin(), process.threads.end(),
                        [&](const Thread* thread) { return thread->tid() == stopsIn; });
  try {
    takeOutJumps(threads_, *process.space, nullptr);
    if (process.space->isClosed()) takeOutHooks(threads_, *process.space, nullptr);
    closeUndoLists(process);
    for (const Thread* thread : process.threads) {
      const Registers registers = thread->registers();
      const Registers apparent = asTargetSees(*thread, registers);
      if (apparent.rip != registers.rip && process.space->isAccessible()) thread->setRegisters(apparent);
    }
    removeOurMemory(process);
    if (process.nextUser && !isLeavingAll_) return handOver(process);
    if (stopsIn != 0) syscall(SYS_tgkill, process.pid, stopsIn, SIGSTOP);
    while (!process.threads.empty()) release(*process.threads.front());
  } catch (const ThreadGone&) {
    return;
  }
  if (stopsIn != 0) session_.tell("stopped", process.pid, stopsIn);
}

// Voids the undo lists of our code areas. In recovery we do not know the dead tracer's areas, so their lists are
// searched for, and undo whatever our own plan does not have.
void Leaving::closeUndoLists(const Process& process) const {
  const Space& space = *process.space;
  if (!space.isClosed()) return;
  for (const CodeArea& area : space.areas()) leftovers::voidList(space, area.start + area.module->areaSize);
  const size_t count = mode_.isRecovering ? leftovers::takeOut(space, procfs::mappings(space.task())) : 0;
  if (mode_.isCleaning) session_.tell("cleaned", process.pid, static_cast<int64_t>(count));
}

// What cannot be taken out is harmless: the fallback trap handler passes on every SIGTRAP that is not from a
// breakpoint.
void Leaving::removeOurMemory(Process& process) {
  const Space& space = *process.space;
  if (space.fallbackPage == 0 && space.areas().empty() && !space.agentMapping) return;
  const auto able = std::ranges::find_if(process.threads, [](const Thread* thread) { return mayInject(*thread); });
  if (able == process.threads.end() || !space.isAccessible()) return;
  Injector injector(**able);
  // After a tracer's death, the frame of a signal handler may still point into a trampoline.
  if (!fallback::remove(**able, injector) || mode_.isRecovering || process.space.use_count() > 1) return;
  if (space.mayHaveJumps() || space.hooks.mayBeIn()) return;
  std::vector<AddressRange> ranges = space.agentMapping ? space.agentMapping->mappings() : std::vector<AddressRange>();
  for (const uint64_t page : space.hooks.pages()) ranges.push_back({page, kPageSize});
  for (const CodeArea& area : space.areas()) ranges.push_back({area.start, area.module->areaSize});
  if (space.fallbackPage != 0) ranges.push_back({space.fallbackPage, kPageSize});
  injector.unmap(std::move(ranges));
}

// The process's threads are parked, and nothing of this session is left in it.
void Leaving::handOver(Process& process) {
  Handover handover{process.pid, process.nextUser.value(), process.hasRefusedCall, {}};
  for (Thread* thread : process.threads) {
    restoreThread(*thread);
    handover.threads.push_back(thread->tid());
  }
  while (!process.threads.empty()) threads_.remove(*process.threads.front());
  onHandover(handover);
}

void Leaving::release(Thread& thread) {
  restoreThread(thread);
  thread.detach();
  threads_.remove(thread);
}
