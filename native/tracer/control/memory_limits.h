// Our mappings count against a process's limits on address space and locked memory. If they leave it too little, the
// ring is unmapped, and its records go through the tracer.
#pragma once

#include "../target/thread_table.h"
#include "notices.h"

class MemoryLimits {
 public:
  MemoryLimits(const Session& session, ThreadTable& threads, Notices& notices)
      : session_(session), threads_(threads), notices_(notices) {}

  // Unmaps the ring, or warns, if need be. The thread may be left at another kind of stop.
  void enforce(Thread& thread, bool wantsAllLocked = false);
  // At the exit of prlimit or mlockall. An mlockall that failed because of our ring is made again.
  void onLimitCall(Thread& thread, int error);

 private:
  void takeOutRing(Thread& thread, AgentMapping& agentMapping);

  const Session& session_;
  ThreadTable& threads_;
  Notices& notices_;
};
