// The tracer may wait for a lock of the data area, or for a thread that does, while the lock's holder waits for the
// tracer. To avoid that deadlock, the holder's hit is finished out of turn.
#pragma once

#include "events.h"

class LockHolders {
 public:
  LockHolders(const Session& session, ThreadTable& threads, SlowPath& slowPath, AgentRequests& requests,
              JumpStops& jumpStops, Events& events)
      : session_(session),
        threads_(threads),
        slowPath_(slowPath),
        requests_(requests),
        jumpStops_(jumpStops),
        events_(events) {}

  // `holder` comes from shared memory, and may be anything. `waiter` is 0 if the tracer itself waits.
  void run(pid_t holder, pid_t waiter = 0);

 private:
  void finishHitOfHolder(Thread& holder, const Event& event);

  const Session& session_;
  ThreadTable& threads_;
  SlowPath& slowPath_;
  AgentRequests& requests_;
  JumpStops& jumpStops_;
  Events& events_;
  // The threads that are waiting while we run a holder for them.
  std::vector<pid_t> lockWaiters_;
};
