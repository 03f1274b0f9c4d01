// Faults of the agent's reads and writes. In a quiet process one happens only if the page goes away after the kernel
// has vouched for it. If the signal is blocked or ignored then, the kernel resets its action, and we must put that
// back.
#include <sys/syscall.h>

#include "inject.h"
#include "tracer.h"

namespace {

constexpr std::chrono::seconds kPatience{1};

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

bool isSettingAction(const Thread& thread, uint64_t signal) {
  return thread.syscall == Syscall::Sigaction && thread.arguments[0] == signal && thread.arguments[1] != 0;
}

// The action that another thread is setting just now, once the kernel has taken it.
std::optional<guard::Action> actionBeingSet(const Process& process, int signal) {
  for (const Thread* other : process.threads) {
    try {
      if (!isSettingAction(*other, signal) || !other->stopsWithin(kPatience) || other->registers().rax != 0) continue;
      return other->space().load<guard::Action>(other->arguments[1]);
    } catch (const ThreadGone&) {  // So is the process
    }
  }
  return std::nullopt;
}

// The action has just been set, which hides a reset by a fault that we have not heard of yet.
void notePendingFaults(const Thread& thread, int signal) {
  for (Thread* other : thread.process->threads) {
    if (other == &thread) continue;
    // It leaves the pending set as the thread stops, so the set is read first.
    const bool isPending = (procfs::signalSet(other->tid(), "SigPnd") & signalBit(signal)) != 0;
    const std::optional<Event> event = other->pendingEvent();
    other->faultedBeforeRepair = isPending || (event && event->isSignal(signal));
  }
}

// The kernel unblocks the signal, and keeps no sign of that but the action that it resets.
void repairAfterFault(Thread& thread, int signal) {
  const Process& process = *thread.process;
  std::optional<guard::Action> action = actionBeingSet(process, signal);
  const bool isBeingSet = action.has_value();
  const auto known = process.faultActions.find(signal);
  if (!action && known != process.faultActions.end()) action = known->second;
  if (action && action->handler == guard::Action::kDefault) action.reset();
  const bool isReset = action && (signalsWithActions(thread) & signalBit(signal)) == 0;
  const uint64_t mask = thread.signalMask() | signalBit(signal);
  const uint64_t faults = kMemoryFaults | signalBit(SIGILL) | signalBit(SIGFPE);
  const bool isInDoubt = std::exchange(thread.faultedBeforeRepair, false) || !action || isReset || isBeingSet;
  const bool hadHandler = isReset && !isBeingSet && action->handler != guard::Action::kIgnore;
  // In doubt, a thread that blocks the other faults is taken to have blocked this one.
  if (hadHandler || (isInDoubt && (mask & faults) == faults)) thread.setSignalMask(mask);
  if (!isReset) return;
  exchangeAction(thread, signal, *action, true);
  notePendingFaults(thread, signal);
}

// For a thread that has just set an action. Another thread's fault may have reset the old one, or the new one.
void noteNewAction(Thread& thread) {
  std::map<int, guard::Action>& actions = thread.process->faultActions;
  const Space& space = thread.space();
  const auto signal = static_cast<int>(thread.arguments[0]);
  const uint64_t oldAt = thread.arguments[2];
  auto given = space.load<guard::Action>(thread.arguments[1]);
  const auto known = actions.extract(signal);
  if (known && oldAt != 0 && space.load<guard::Action>(oldAt).handler == guard::Action::kDefault)
    space.store(oldAt, known.mapped());
  guard::Action present{};
  if (!exchangeAction(thread, signal, present, false)) return;
  if (present.handler != guard::Action::kDefault) {
    actions[signal] = present;
  } else if (given.handler != guard::Action::kDefault && exchangeAction(thread, signal, given, true)) {
    actions[signal] = given;
  }
  notePendingFaults(thread, signal);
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
  const bool hasSet = isSettingAction(thread, SIGSEGV) || isSettingAction(thread, SIGBUS);
  if (hasSet) {
    const bool isReadable = is64Bit(thread.registers()) && thread.arguments[1] != thread.arguments[2];
    if (process.knowsFaultActions && space.isQuiet && !process.borrowsSpace && space.residence && isReadable)
      return noteNewAction(thread);
    process.knowsFaultActions = false;
  }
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
