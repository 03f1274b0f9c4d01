// Runs a stopped thread a little way for a purpose of ours, while its signals wait.
#pragma once

#include "thread.h"

// The kernel would take a blocked one of these for fatal.
constexpr uint64_t kForcibleSignals = signalBit(SIGSEGV) | signalBit(SIGBUS) | signalBit(SIGILL) | signalBit(SIGFPE) |
                                      signalBit(SIGTRAP) | signalBit(SIGSYS);

// An instruction failed, and will again if it is run again.
bool isFault(const siginfo_t& info);

// A signal mask of ours, in place of a thread's own. The roster can have both, for whoever cleans up if we die.
class LentMask {
 public:
  LentMask(Thread& thread, uint64_t mask, bool isNoted = true);

  void takeBack() const;

 private:
  Thread& thread_;
  const uint64_t own_;
  const bool isNoted_;
};

bool isLentMask(const RosterEntry& entry, uint64_t mask);

// For a thread at the stop of that signal, which is to run before it gets it. The roster has the signal until then.
void holdSignal(const Thread& thread, int signal);

// Gives a thread whose signal is held a stop at which it can get it: an injected call leaves it at another kind.
void returnToSignalStop(Thread& thread, const siginfo_t& signal);

// Its traps and steps need the guard, should we die.
class Detour {
 public:
  explicit Detour(Thread& thread);

  // Each gives the signal that stopped the thread. One that the thread did not cause itself is sent again at the end.
  // A thread that does not stop for some seconds is interrupted: that gives signal 0, and is no signal's stop.
  siginfo_t step() { return advance(true); }
  siginfo_t run() { return advance(false); }
  // The thread is then at a signal's stop, so it can be resumed with any signal or none.
  void end();
  // The same, and the loop will hear of that stop.
  void endWithEvent();

 private:
  siginfo_t advance(bool isStep);
  void trap();
  void restoreSignals();

  Thread& thread_;
  const LentMask mask_;
  std::vector<int> putOff_;
  bool isStepping_ = false;
  bool hasPassedAStop_ = false;
};
