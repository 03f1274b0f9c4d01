// Signal stops, and the delivery of the target's own signals as if it had no probes.
#pragma once

#include "../hits/traps.h"

class Signals {
 public:
  Signals(ThreadTable& threads, SlowPath& slowPath, Resumer& resumer, JumpStops& jumpStops, Traps& traps)
      : threads_(threads), slowPath_(slowPath), resumer_(resumer), jumpStops_(jumpStops), traps_(traps) {}

  void onSignal(Thread& thread, int signal);

 private:
  void deliver(Thread& thread, Registers& registers, siginfo_t& info);

  ThreadTable& threads_;
  SlowPath& slowPath_;
  Resumer& resumer_;
  JumpStops& jumpStops_;
  Traps& traps_;
};

// As `restartInterruptedCall`, for a thread that may be in the agent.
void restartIfInterrupted(const Thread& thread, Registers& registers);
// After a signal or its handler: a thread that was taken out of a trampoline goes back, so as not to hit the probe
// twice.
void returnToTrampoline(Thread& thread);
// At the first stop after the thread was resumed with a signal.
void onSignalDelivered(Thread& thread);
