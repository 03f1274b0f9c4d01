// How a process gets rid of us: its code, masks, handler, debug registers and mappings are put back as they were.
#include <sys/syscall.h>

#include <algorithm>

#include "guard.h"
#include "leftovers.h"
#include "tracer.h"

void Tracer::leaveAll() {
  isLeavingAll_ = true;
  std::set<std::shared_ptr<Process>> processes;
  for (const auto& [tid, thread] : threads_) processes.insert(thread->process);
  for (const auto& process : processes) leave(*process);
  for (const auto& process : processes) advanceIfParked(process);
}

void Tracer::leave(Process& process) {
  if (process.phase == Phase::Leaving) return;
  process.phase = Phase::Leaving;
  if (!process.borrowsSpace || isLeavingAll_ || process.stopsIn != 0) process.space->close();
  for (const Thread* thread : process.threads) {
    if (!thread->isParked) thread->interrupt();
  }
}

void Tracer::finishLeaving(Process& process) {
  const pid_t stopsIn = process.stopsIn;
  // That thread goes first, so that it is the one to take the SIGSTOP, before any more of its code.
  std::stable_partition(process.threads.begin(), process.threads.end(),
                        [&](const Thread* thread) { return thread->tid() == stopsIn; });
  try {
    takeOutJumps(*process.space, nullptr);
    if (process.space->isClosed()) takeOutHooks(*process.space, nullptr);
    closeLists(process);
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

// After a tracer's death we do not know its areas. Their lists lead us to whatever our own plan does not have.
void Tracer::closeLists(const Process& process) const {
  const Space& space = *process.space;
  if (!space.isClosed()) return;
  for (const Area& area : space.areas()) leftovers::voidList(space, area.start + area.module->areaSize);
  const size_t count = isRecovering_ ? leftovers::takeOut(space, procfs::mappings(space.task())) : 0;
  if (isCleaning_) session_.tell("cleaned", process.pid, static_cast<int64_t>(count));
}

// What cannot be taken out is harmless: the guard passes on every SIGTRAP that is not from a breakpoint.
void Tracer::removeOurMemory(Process& process) {
  const Space& space = *process.space;
  if (space.guardPage == 0 && space.areas().empty() && !space.residence) return;
  const auto able = std::ranges::find_if(process.threads, [](const Thread* thread) { return mayInject(*thread); });
  if (able == process.threads.end() || !space.isAccessible()) return;
  Injector injector(**able);
  // After a tracer's death, the frame of a signal handler may still point into a slot.
  if (!guard::remove(**able, injector) || isRecovering_ || process.space.use_count() > 1) return;
  if (space.mayHaveJumps() || space.hooks.mayBeIn()) return;
  std::vector<AddressRange> ranges = space.residence ? space.residence->mappings() : std::vector<AddressRange>();
  for (const uint64_t page : space.hooks.pages()) ranges.push_back({page, kPageSize});
  for (const Area& area : space.areas()) ranges.push_back({area.start, area.module->areaSize});
  if (space.guardPage != 0) ranges.push_back({space.guardPage, kPageSize});
  injector.unmap(std::move(ranges));
}

void restoreThread(Thread& thread) {
  guard::revealMask(thread);
  clearWatchpoints(thread);
  takeTagAway(thread);
}

void Tracer::release(Thread& thread) {
  restoreThread(thread);
  thread.detach();
  forget(thread);
}
