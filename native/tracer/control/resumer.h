// Resumes stopped threads. Before one runs, its thread state in the agent, its debug registers and its rights are
// brought up to date.
#pragma once

#include "slow_path.h"

class Resumer {
 public:
  Resumer(const Session& session, ThreadTable& threads, SlowPath& slowPath)
      : session_(session), threads_(threads), slowPath_(slowPath) {}

  void resume(Thread& thread, int signal = 0);
  // From a stop after which the thread runs its own code. This also sees to its signal mask, and to a group-stop.
  void resumeOwnCode(Thread& thread);

  // Gives the thread a block, and the gs base that names it. If it can have neither, the process loses its jumps.
  void assignThreadState(Thread& thread, AgentMapping& agentMapping);
  // A fork has copied the parent's block and its gs base.
  void inheritThreadState(Thread& child, const Thread& parent);

 private:
  void prepareAgent(Thread& thread);

  const Session& session_;
  ThreadTable& threads_;
  SlowPath& slowPath_;
};

// Tells the thread's agent what is safe for it.
void updateRights(Thread& thread);
// Takes our tag out of the gs base. If jumps may be left in the process, a tag that leads past the agent replaces it.
void removeTag(const Thread& thread);
