// Faults of the agent's reads and writes. In a quiet process one happens only if the page goes away after the kernel
// has vouched for it. If the signal is blocked or ignored then, the kernel resets its action, and we must put that
// back.
#include <sys/syscall.h>

#include "inject.h"
#include "tracer.h"

namespace {

uint64_t signalsWithActions(const Thread& thread) {
  return procfs::signalSet(thread.tid(), "SigCgt") | procfs::signalSet(thread.tid(), "SigIgn");
}

bool exchangeAction(Thread& thread, int signal, guard::Action& action, bool sets) {
  const uint64_t buffer = thread.space().residence.value().spareAddress();
  if (!thread.space().store(buffer, action)) return false;
  const std::array<uint64_t, 6> arguments{static_cast<uint64_t>(signal), sets ? buffer : 0, sets ? 0 : buffer,
                                          sizeof action.mask};
  if (Injector(thread).call(SYS_rt_sigaction, arguments) != 0) return false;
  action = thread.space().load<guard::Action>(buffer);
  return true;
}

// The kernel unblocks the signal, and keeps no sign of that but the action that it resets.
void repairAfterFault(Thread& thread, int signal) {
  Process& process = *thread.process;
  const auto known = process.faultActions.find(signal);
  const bool hasAction = known != process.faultActions.end();
  const bool isReset = hasAction && (signalsWithActions(thread) & signalBit(signal)) == 0;
  const uint64_t mask = thread.signalMask() | signalBit(signal);
  const uint64_t faults = kMemoryFaults | signalBit(SIGILL) | signalBit(SIGFPE);
  const bool isInDoubt = std::exchange(thread.faultedBeforeRepair, false) || !hasAction || isReset;
  const bool hadHandler = isReset && known->second.handler != guard::Action::kIgnore;
  // In doubt, a thread that blocks the other faults is taken to have blocked this one.
  if (hadHandler || (isInDoubt && (mask & faults) == faults)) thread.setSignalMask(mask);
  if (!isReset) return;
  exchangeAction(thread, signal, known->second, true);
  for (Thread* other : process.threads) {
    if (other == &thread) continue;
    const std::optional<Event> event = other->pendingEvent();
    other->faultedBeforeRepair =
        event ? event->isSignal(signal) : (procfs::signalSet(other->tid(), "SigPnd") & signalBit(signal)) != 0;
  }
}

}  // namespace

bool failAccess(Thread& thread, Registers& registers, int signal) {
  const std::optional<Residence>& residence = thread.space().residence;
  if (!residence || !residence->failAccess(registers)) return false;
  thread.setRegisters(registers);
  if (!thread.space().isQuiet) return true;
  thread.space().residence.value().changeEpoch();
  repairAfterFault(thread, signal);
  return true;
}

void Tracer::noteFaultActions(Thread& thread) {
  const Space& space = thread.space();
  Process& process = *thread.process;
  if (!space.residence) return;
  if (!space.isQuiet) {
    const bool ignores = (procfs::signalSet(thread.tid(), "SigIgn") & kMemoryFaults) != 0;
    // The other threads tell their agents as they go on.
    if (std::exchange(process.ignoresFaults, ignores) != ignores) holdOthers(space, &thread);
    return;
  }
  if (!space.needsKernel() || process.borrowsSpace || std::exchange(process.knowsFaultActions, true)) return;
  process.faultActions.clear();
  const uint64_t withActions = signalsWithActions(thread);
  for (const int signal : {SIGSEGV, SIGBUS}) {
    guard::Action action{};
    if ((withActions & signalBit(signal)) != 0 && exchangeAction(thread, signal, action, false))
      process.faultActions[signal] = action;
  }
}
