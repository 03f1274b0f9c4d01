// Runs a stopped thread a little way for a purpose of ours, while its signals wait.
#pragma once

#include "thread.h"

// The kernel would take a blocked one of these for fatal.
constexpr uint64_t kForcibleSignals = signalBit(SIGSEGV) | signalBit(SIGBUS) | signalBit(SIGILL) | signalBit(SIGFPE) |
                                      signalBit(SIGTRAP) | signalBit(SIGSYS);

// An instruction failed, and will again if it is run again.
bool isFault(const siginfo_t& info);

class Detour {
 public:
  explicit Detour(Thread& thread);

  // Each gives the signal that stopped the thread. One that the thread did not cause itself is sent again at the end.
  // A thread that does not stop for some seconds is interrupted: that gives signal 0, and is no signal's stop.
  siginfo_t step() { return advance(true); }
  siginfo_t run() { return advance(false); }
  // The thread is then at a signal's stop, so it can be resumed with any signal or none.
  void end();

 private:
  siginfo_t advance(bool isStep);

  Thread& thread_;
  const uint64_t mask_;
  std::vector<int> putOff_;
  bool hasPassedAStop_ = false;
};
