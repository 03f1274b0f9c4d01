#include "fault_actions.h"

#include <sys/syscall.h>

#include "../inject/inject.h"

namespace {

constexpr std::chrono::seconds kTimeout{1};

uint64_t signalsWithActions(const Thread& thread) {
  return procfs::signalSet(thread.tid(), "SigCgt") | procfs::signalSet(thread.tid(), "SigIgn");
}

bool exchangeAction(Thread& thread, int signal, fallback::Action& action, bool sets) {
  const uint64_t buffer = thread.space().agentMapping.value().spareAddress();
  if (!thread.space().store(buffer, action)) return false;
  const std::array<uint64_t, 6> arguments{static_cast<uint64_t>(signal), sets ? buffer : 0, sets ? 0 : buffer,
                                          sizeof action.mask};
  if (Injector(thread).call(SYS_rt_sigaction, arguments) != 0) return false;
  action = thread.space().load<fallback::Action>(buffer);
  return true;
}

bool isSettingAction(const Thread& thread, uint64_t signal) {
  return thread.syscall == Syscall::Sigaction && thread.arguments[0] == signal && thread.arguments[1] != 0;
}

// The action that another thread is setting just now, once the kernel has accepted it.
std::optional<fallback::Action> actionBeingSet(const Process& process, int signal) {
  std::optional<fallback::Action> action;
  for (const Thread* other : process.threads) {
    ignoreThreadGone([&] {
      if (!isSettingAction(*other, signal) || !other->stopsWithin(kTimeout) || other->registers().rax != 0) return;
      action = other->space().load<fallback::Action>(other->arguments[1]);
    });
    if (action) break;
  }
  return action;
}

// We have just set the action. That hides any reset by another thread's fault whose stop we have not seen yet, so those
// threads are marked.
void notePendingFaults(const Thread& thread, int signal) {
  for (Thread* other : thread.process->threads) {
    if (other == &thread) continue;
    // A signal leaves the pending set when its thread stops, so the set must be read before the stop is looked for.
    const bool isPending = (procfs::signalSet(other->tid(), "SigPnd") & signalBit(signal)) != 0;
    const std::optional<Event> event = other->pendingEvent();
    other->faultedBeforeRepair = isPending || (event && event->isSignal(signal));
  }
}

// At a fault whose signal is blocked, the kernel unblocks the signal and resets its action. Only that reset shows that
// it was blocked. This puts both back.
void repairAfterFault(Thread& thread, int signal) {
  const Process& process = *thread.process;
  std::optional<fallback::Action> action = actionBeingSet(process, signal);
  const bool isBeingSet = action.has_value();
  const auto known = process.faultActions.find(signal);
  if (!action && known != process.faultActions.end()) action = known->second;
  if (action && action->handler == fallback::Action::kDefault) action.reset();
  const bool isReset = action && (signalsWithActions(thread) & signalBit(signal)) == 0;
  const uint64_t mask = thread.signalMask() | signalBit(signal);
  const uint64_t faults = kMemoryFaults | signalBit(SIGILL) | signalBit(SIGFPE);
  const bool isInDoubt = std::exchange(thread.faultedBeforeRepair, false) || !action || isReset || isBeingSet;
  const bool hadHandler = isReset && !isBeingSet && action->handler != fallback::Action::kIgnore;
  // In doubt, a thread that blocks the other faults is taken to have blocked this one.
  if (hadHandler || (isInDoubt && (mask & faults) == faults)) thread.setSignalMask(mask);
  if (!isReset) return;
  exchangeAction(thread, signal, *action, true);
  notePendingFaults(thread, signal);
}

// For a thread that has just set an action. Another thread's fault may have reset the old one, or the new one.
void noteNewAction(Thread& thread) {
  std::map<int, fallback::Action>& actions = thread.process->faultActions;
  const Space& space = thread.space();
  const auto signal = static_cast<int>(thread.arguments[0]);
  const uint64_t oldAt = thread.arguments[2];
  auto given = space.load<fallback::Action>(thread.arguments[1]);
  const auto known = actions.extract(signal);
  if (known && oldAt != 0 && space.load<fallback::Action>(oldAt).handler == fallback::Action::kDefault)
    space.store(oldAt, known.mapped());
  fallback::Action present{};
  if (!exchangeAction(thread, signal, present, false)) return;
  if (present.handler != fallback::Action::kDefault) {
    actions[signal] = present;
  } else if (given.handler != fallback::Action::kDefault && exchangeAction(thread, signal, given, true)) {
    actions[signal] = given;
  }
  notePendingFaults(thread, signal);
}

}  // namespace

bool failAccess(Thread& thread, Registers& registers, int signal) {
  const std::optional<AgentMapping>& agentMapping = thread.space().agentMapping;
  if (!agentMapping || !agentMapping->failAccess(registers)) return false;
  thread.setRegisters(registers);
  if (!thread.space().isQuiet) return true;
  thread.space().agentMapping.value().changeEpoch();
  repairAfterFault(thread, signal);
  return true;
}

void noteFaultActions(const ThreadTable& threads, Thread& thread) {
  const Space& space = thread.space();
  Process& process = *thread.process;
  const bool hasSet = isSettingAction(thread, SIGSEGV) || isSettingAction(thread, SIGBUS);
  if (hasSet) {
    const bool isReadable = is64Bit(thread.registers()) && thread.arguments[1] != thread.arguments[2];
    if (process.knowsFaultActions && space.isQuiet && !process.borrowsSpace && space.agentMapping && isReadable)
      return noteNewAction(thread);
    process.knowsFaultActions = false;
  }
  if (!space.agentMapping) return;
  if (!space.isQuiet) {
    const bool ignores = (procfs::signalSet(thread.tid(), "SigIgn") & kMemoryFaults) != 0;
    // Stopping the other threads makes us update their agents' rights when they resume.
    if (std::exchange(process.ignoresFaults, ignores) != ignores) threads.holdOthers(space, &thread);
    return;
  }
  if (!space.needsKernel() || process.borrowsSpace || process.knowsFaultActions) return;
  process.knowsFaultActions = true;
  process.faultActions.clear();
  const uint64_t withActions = signalsWithActions(thread);
  for (const int signal : {SIGSEGV, SIGBUS}) {
    fallback::Action action{};
    if ((withActions & signalBit(signal)) != 0 && exchangeAction(thread, signal, action, false))
      process.faultActions[signal] = action;
  }
}
