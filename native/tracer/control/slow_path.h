// On the slow path a process stops at every system call, for good, and has the fallback trap handler. That is what
// makes breakpoints safe in it. This part puts a process there, and checks whether a new seccomp filter calls for that.
// Any method may inject calls, and so leave the thread at another kind of stop.
#pragma once

#include "../target/thread_table.h"
#include "notices.h"

class SlowPath {
 public:
  SlowPath(ThreadTable& threads, Notices& notices) : threads_(threads), notices_(notices) {}

  // Both tell the command why.
  void take(Thread& thread, SlowPathCause why);
  void take(Thread& thread, Obstacle why);
  void takeSilently(Thread& thread);

  // Before we single-step the thread, or run it to a trap.
  void prepareForTraps(Thread& thread);
  // Only in a quiet process.
  void dropFallbackHandler(Thread& thread);

  // Takes the slow path if the thread's seccomp filters forbid a call that its agent needs.
  void checkFilter(Thread& thread);
  // For a thread that a hook has stopped before a system call.
  static void prepareForCall(Thread& thread, const Registers& registers);
  // At the two stops of a call that adds a seccomp filter.
  void onFilterEntry(Thread& thread, bool isForAllThreads);
  void onFilterExit(Thread& thread);

 private:
  void ensureFallbackHandler(Thread& thread);

  ThreadTable& threads_;
  Notices& notices_;
};
