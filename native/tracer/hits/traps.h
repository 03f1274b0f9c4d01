// The SIGTRAPs that are ours, and getting a thread past the instruction under a breakpoint.
#pragma once

#include "jump_stops.h"

class Traps {
 public:
  Traps(const Session& session, ThreadTable& threads, Resumer& resumer, Handlers& handlers, JumpStops& jumpStops)
      : session_(session), threads_(threads), resumer_(resumer), handlers_(handlers), jumpStops_(jumpStops) {}

  // Says whether the SIGTRAP was ours. If so, it has been dealt with.
  bool take(Thread& thread, Registers& registers, const siginfo_t& info);
  // Before a signal is delivered to a thread that is in a breakpoint's trampoline.
  void finishTrampolineBefore(const siginfo_t& signal, Thread& thread, Registers& registers);

 private:
  void onBreakpoint(Thread& thread, Registers& registers, const Breakpoint& breakpoint);
  void stepInPlace(Thread& thread, const Registers& registers, const Breakpoint& breakpoint);

  const Session& session_;
  ThreadTable& threads_;
  Resumer& resumer_;
  Handlers& handlers_;
  JumpStops& jumpStops_;
};
