// `delay`: holds a thread once its hit has ended. The thread waits in PTRACE_LISTEN, as in a group-stop, so it has no
// lock of ours and runs no code of ours, and it simply goes on if the tracer dies.
#pragma once

#include <set>

#include "../target/thread_table.h"

class Delays {
 public:
  explicit Delays(const ThreadTable& threads) : threads_(threads) {}

  void start(Thread& thread, uint64_t microseconds);
  // Wakes the threads whose time is up, and those that have a signal to take. Says when to call it again.
  Deadline check();

 private:
  const ThreadTable& threads_;
  std::set<pid_t> tids_;
  Deadline nextCheck_ = Deadline::max();
  Deadline nextPoll_;
};

namespace delays {

// Whether the stopped thread must be held before it runs its own code.
bool mustWait(const Thread& thread);
// At a PTRACE_EVENT_STOP. Says whether the thread is now held.
bool hold(Thread& thread);

// A signal's handler runs during a delay, and what is left of the delay comes after it.
void beforeSignal(Thread& thread);
void afterSignal(Thread& thread);
void onSigreturn(Thread& thread, uint64_t sp);

}  // namespace delays
