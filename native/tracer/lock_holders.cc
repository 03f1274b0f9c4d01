// The tracer may wait for a lock of the data area, or for a thread that does, while the lock's holder waits for the
// tracer. So the holder's hit is finished out of turn. Its id comes from shared memory, and may be anything.
#include <algorithm>

#include "detour.h"
#include "tracer.h"

void Tracer::runLockHolder(pid_t holder, pid_t waiter) {
  const auto found = threads_.find(holder);
  if (found == threads_.end() || holder == waiter || std::ranges::count(lockWaiters_, holder) != 0) return;
  Thread& thread = *found->second;
  answerDoorbell();
  const std::optional<Event> event = thread.pendingEvent();
  if (!event) return;
  if (event->isEnd() || event->is(PTRACE_EVENT_EXIT)) return session_.releaseLocksOf(holder);
  if (event->is(PTRACE_EVENT_EXEC) || thread.postponedSignal) return;
  lockWaiters_.push_back(waiter);
  try {
    finishHitOfHolder(thread, *event);
  } catch (const ThreadGone&) {  // Its locks are released when the waiter next asks
  }
  lockWaiters_.pop_back();
}

void Tracer::finishHitOfHolder(Thread& holder, const Event& event) {
  Registers registers = holder.registers();
  if (stageOf(holder, registers) != Stage::Handling) return;
  // At these stops the loop runs no handler of its own, which it may be in the middle of.
  if (event.isSyscall() || event.is(PTRACE_EVENT_STOP) || event.isSignal(SIGSTOP)) return dispatch(holder, event);
  const siginfo_t signal = holder.signalInfo();
  if (isFault(signal) || (signal.si_signo == SIGTRAP && isAgentTrap(holder, registers))) return dispatch(holder, event);
  holdSignal(holder, signal.si_signo);
  prepareForTraps(holder);
  Detour detour(holder);
  // A hit that does not end well is dealt with when the signal is delivered.
  finishHit(holder, registers, detour);
  holder.setRegisters(registers);
  detour.endWithEvent();
  holder.postponedSignal = signal;
}
