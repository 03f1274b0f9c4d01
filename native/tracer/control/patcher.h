// Puts the agent and its jumps into a process, and replaces jumps with breakpoints where they cannot stay.
#pragma once

#include "memory_limits.h"
#include "slow_path.h"

class Patcher {
 public:
  Patcher(const Session& session, const Mode& mode, ThreadTable& threads, SlowPath& slowPath, MemoryLimits& limits)
      : session_(session), mode_(mode), threads_(threads), slowPath_(slowPath), limits_(limits) {}

  // Does nothing if the agent is there already.
  Obstacle installAgent(Thread& thread);
  // `hasRun` is false if the modules were mapped just now, so that no thread can be in their code.
  void placeJumps(Thread& thread, bool hasRun);
  // After jumps were given up. The thread may be left at another kind of stop.
  void useBreakpoints(Thread& thread);

 private:
  Obstacle shareVariables(Thread& thread, AgentMapping& agentMapping);

  const Session& session_;
  const Mode& mode_;
  ThreadTable& threads_;
  SlowPath& slowPath_;
  MemoryLimits& limits_;
  // The user ids, as /proc/PID/status lists them, of the processes that the data area is mapped into.
  std::string dataAreaUser_;
};

// What keeps all jumps out of a process that has no probes yet.
Obstacle obstacleAtJoining(const Thread& thread);
// Whether the program has its own use for the gs base, by which the agent finds a thread's block.
bool usesGs(const Registers& registers);
// Both first stop the threads other than `stopped`. Only the jumps that are marked as leaving come out.
void takeOutJumps(const ThreadTable& threads, Space& space, const Thread* stopped);
void takeOutHooks(const ThreadTable& threads, Space& space, const Thread* stopped);
