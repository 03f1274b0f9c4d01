// Runs a stopped thread for a few instructions, for a purpose of ours, while its signals wait.
#pragma once

#include "inject.h"

// An instruction can raise these. If the signal is blocked then, the kernel resets its action and kills the process.
constexpr uint64_t kForcibleSignals = signalBit(SIGSEGV) | signalBit(SIGBUS) | signalBit(SIGILL) | signalBit(SIGFPE) |
                                      signalBit(SIGTRAP) | signalBit(SIGSYS);

// Whether an instruction has faulted, and will again if it is run again.
bool isFault(const siginfo_t& info);

// For a thread at this signal's stop that must run before it gets the signal. The thread table has the signal
// meanwhile, so that recovery can send it.
void holdSignal(const Thread& thread, int signal);

// Brings a thread whose signal is held to a signal-delivery stop again. An injected call leaves it at another kind.
void returnToSignalStop(Thread& thread, const siginfo_t& signal);

// Its traps and single steps would kill the target at our death, so the fallback trap handler should be installed
// first.
class Detour {
 public:
  explicit Detour(Thread& thread);

  // Each gives the signal that stopped the thread. One that the thread did not cause itself is sent again at the end.
  // A thread that does not stop for some seconds is interrupted: that gives signal 0, and is no signal's stop.
  siginfo_t step() { return advance(true); }
  siginfo_t run() { return advance(false); }
  // The thread is then at a signal's stop, so it can be resumed with any signal or none.
  void end();
  // As `end`, but the stop is not collected, so the event loop will see it.
  void endWithEvent();

 private:
  siginfo_t advance(bool isStep);
  void trap();
  void restoreSignals();

  Thread& thread_;
  const TemporaryMask mask_;
  std::vector<int> deferredSignals_;
  bool isStepping_ = false;
  bool hasPassedAStop_ = false;
};
