// Threads that stop on their way through a jump. The target never sees one there: the thread is first taken to the next
// instruction of the target's own. So hits do not nest, and no signal handler or unwinder meets a frame of ours.
#pragma once

#include "../control/patcher.h"
#include "../control/resumer.h"
#include "../inject/detour.h"
#include "agent_requests.h"

class JumpStops {
 public:
  JumpStops(const Session& session, ThreadTable& threads, Notices& notices, SlowPath& slowPath, Patcher& patcher,
            Resumer& resumer, Handlers& handlers, AgentRequests& requests)
      : session_(session),
        threads_(threads),
        notices_(notices),
        slowPath_(slowPath),
        patcher_(patcher),
        resumer_(resumer),
        handlers_(handlers),
        requests_(requests) {}

  void onAgentTrap(Thread& thread, Registers& registers);
  // Says whether the fault was in code of ours. If it is the target's own, it happens again once the jump is out.
  bool takeFault(Thread& thread, Registers& registers, int signal);
  // Takes the thread out of the jump that it is in, if any, and back to the stop for that signal.
  void finishJumpBefore(const siginfo_t& signal, Thread& thread, Registers& registers);
  // Runs a thread that is in the agent's handlers to their end. False if they fault or take too long.
  bool finishHit(Thread& thread, Registers& registers, Detour& detour);
  // The same; then the thread is resumed, and stops again at once, outside the handlers.
  void finishHitAndStopAgain(Thread& thread, Registers& registers);

 private:
  void giveUpJump(Thread& thread, Registers& registers);
  bool tryLeavingJump(Thread& thread, Registers& registers);

  const Session& session_;
  ThreadTable& threads_;
  Notices& notices_;
  SlowPath& slowPath_;
  Patcher& patcher_;
  Resumer& resumer_;
  Handlers& handlers_;
  AgentRequests& requests_;
};
