#include "slow_path.h"

#include "../inject/agent_calls.h"
#include "../inject/fallback_handler.h"
#include "fault_actions.h"

using agent::Call;

void SlowPath::take(Thread& thread, SlowPathCause why) {
  if (!thread.space().staysWatched) notices_.tellOnce("slow", thread, static_cast<int>(why));
  takeSilently(thread);
}

void SlowPath::take(Thread& thread, Obstacle why) {
  // The command has already warned about sites that could never have a jump.
  if (!thread.space().staysWatched && !thread.space().hasPlannedTraps())
    notices_.tellOnce("no-jump", thread, static_cast<int>(why));
  takeSilently(thread);
}

void SlowPath::takeSilently(Thread& thread) {
  Space& space = thread.space();
  space.staysWatched = true;
  if (std::exchange(space.isQuiet, false)) {
    threads_.holdOthers(space, &thread);
    fallback::refresh(thread);
  }
  if (space.hasLoads()) ensureFallbackHandler(thread);
  noteFaultActions(threads_, thread);
}

void SlowPath::ensureFallbackHandler(Thread& thread) {
  const Disposition& disposition = *thread.process->disposition;
  if (disposition) return;
  const bool isAllowed = mayInject(thread);
  if (isAllowed) {
    Injector injector(thread);
    fallback::install(thread, injector);
  }
  if (disposition || !thread.space().isAccessible()) return;
  notices_.tellOnce("unguarded", thread, isAllowed ? kInstallFailed : kFilterForbidsHandler);
}

// Without the fallback trap handler, a trap or a step would kill the target at our death, and would reset an ignored
// SIGTRAP.
void SlowPath::prepareForTraps(Thread& thread) {
  if (thread.space().isQuiet) fallback::refresh(thread);
  if (*thread.process->disposition) return;
  const bool isIgnored = (procfs::signalSet(thread.tid(), "SigIgn") & signalBit(SIGTRAP)) != 0;
  isIgnored ? take(thread, SlowPathCause::IgnoredTrap) : ensureFallbackHandler(thread);
}

void SlowPath::dropFallbackHandler(Thread& thread) {
  Injector injector(thread);
  if (!fallback::remove(thread, injector)) take(thread, SlowPathCause::Filter);
}

void SlowPath::checkFilter(Thread& thread) {
  const Space& space = thread.space();
  if (!space.isQuiet || thread.block == 0 || thread.process->borrowsSpace) return;
  const auto allows = [&](Call call) { return seccomp::mayMakeCall(thread, call); };
  if (allows(Call::CheckRead) && allows(Call::Wake) && allows(Call::Wait)) return;
  if (!space.needsKernel()) return;
  take(thread, SlowPathCause::Filter);
  fallback::prepareMask(thread);
}

// If the call adds a seccomp filter, the fallback trap handler goes in now. The slow path needs it, and the filter may
// forbid installing it later.
void SlowPath::prepareForCall(Thread& thread, const Registers& registers) {
  if (!addsFilter(classifySyscall(registers.rax, true), registers.rdi)) return;
  const Process& process = *thread.process;
  if (*process.disposition || process.borrowsSpace || !thread.space().needsKernel() || !mayInject(thread)) return;
  Injector injector(thread);
  fallback::install(thread, injector);
}

// A filter that is to apply to all threads must find none of them making a call of ours.
void SlowPath::onFilterEntry(Thread& thread, bool isForAllThreads) {
  if (!isForAllThreads) return;
  thread.sharesFilter = true;
  thread.process->threadsSharingFilters++;
  threads_.holdOthers(thread.space(), &thread);
}

void SlowPath::onFilterExit(Thread& thread) {
  Process& process = *thread.process;
  thread.allowedCalls.reset();
  if (std::exchange(thread.sharesFilter, false)) {
    process.threadsSharingFilters--;
    for (Thread* each : process.threads) each->allowedCalls.reset();
    threads_.holdOthers(thread.space(), &thread);
  }
  if (process.phase != Phase::Running) return;
  checkFilter(thread);
  if (thread.space().isQuiet && *process.disposition) dropFallbackHandler(thread);
}
