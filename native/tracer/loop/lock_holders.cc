#include "lock_holders.h"

#include "../target/position.h"

void LockHolders::run(pid_t holder, pid_t waiter) {
  Thread* found = threads_.find(holder);
  if (found == nullptr || holder == waiter || std::ranges::count(lockWaiters_, holder) != 0) return;
  Thread& thread = *found;
  requests_.interruptCallers();
  const std::optional<Event> event = thread.pendingEvent();
  if (!event) return;
  if (event->isEnd() || event->is(PTRACE_EVENT_EXIT)) return session_.releaseLocksOf(holder);
  if (event->is(PTRACE_EVENT_EXEC) || thread.postponedSignal) return;
  lockWaiters_.push_back(waiter);
  // If the holder dies, its locks are released when the waiter next asks.
  ignoreThreadGone([&] { finishHitOfHolder(thread, *event); });
  lockWaiters_.pop_back();
}

void LockHolders::finishHitOfHolder(Thread& holder, const Event& event) {
  Registers registers = holder.registers();
  if (stageOf(holder, registers) != Stage::Handling) return;
  // Dispatching these stops runs no handler in the tracer, which is safe even if we are in the middle of one.
  if (event.isSyscall() || event.is(PTRACE_EVENT_STOP) || event.isSignal(SIGSTOP))
    return events_.dispatch(holder, event);
  const siginfo_t signal = holder.signalInfo();
  if (isFault(signal) || (signal.si_signo == SIGTRAP && isAgentTrap(holder, registers)))
    return events_.dispatch(holder, event);
  holdSignal(holder, signal.si_signo);
  slowPath_.prepareForTraps(holder);
  Detour detour(holder);
  // If the hit fails to finish, that is dealt with when the signal is delivered.
  jumpStops_.finishHit(holder, registers, detour);
  holder.setRegisters(registers);
  detour.endWithEvent();
  holder.postponedSignal = signal;
}
