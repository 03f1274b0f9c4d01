// Probes the modules as a process maps them, and decides whether it must go on stopping at its system calls. It does
// while it starts. After that it is quiet, and hooks report the few calls that matter, unless it is on the slow path.
#pragma once

#include "patcher.h"

class Modules {
 public:
  Modules(const Session& session, ThreadTable& threads, SlowPath& slowPath, MemoryLimits& limits, Patcher& patcher)
      : session_(session), threads_(threads), slowPath_(slowPath), limits_(limits), patcher_(patcher) {}

  // `hasRun` is for a process that we have just joined, all of whose threads are stopped.
  void followMappings(Thread& thread, bool hasRun = false);
  // `isDue` is for a process with no jumps that has made so many calls that the agent and its hooks are worth their
  // cost.
  void tryGoingQuiet(Thread& thread, bool isDue = false);

 private:
  bool modulesStayPut(const Thread& thread) const;
  void placeHooks(Thread& thread, const procfs::Mappings& mappings);

  const Session& session_;
  ThreadTable& threads_;
  SlowPath& slowPath_;
  MemoryLimits& limits_;
  Patcher& patcher_;
};
