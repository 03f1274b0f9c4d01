// Answers what agents ask of the tracer. The target can forge a request, so nothing in one is taken on trust.
#pragma once

#include "../control/slow_path.h"
#include "../session/doorbell.h"
#include "handlers.h"

class AgentRequests {
 public:
  AgentRequests(const Session& session, ThreadTable& threads, FlightRecorders& recorders, SlowPath& slowPath,
                Retirement& retirement, Handlers& handlers)
      : session_(session),
        threads_(threads),
        recorders_(recorders),
        slowPath_(slowPath),
        retirement_(retirement),
        handlers_(handlers) {}

  void startListening();
  void stopListening() { doorbell_.reset(); }
  // As `awaitAnyEvent`, but the doorbell ends the wait too.
  std::optional<Event> awaitEventOrDoorbell(Deadline deadline) const;
  void checkDoorbell();
  // Interrupts each thread that has rung the doorbell. Its request is answered at that stop.
  void interruptCallers();
  // Answers the thread's request, if it has one. `registers` become those with which it resumes.
  void serve(Thread& thread, Registers& registers);

  // A thread waits for a lock. Running the holder takes the event loop: see LockHolders.
  std::function<void(pid_t holder, pid_t waiter)> onLockWait;

 private:
  vm::Wide answer(const agent::Request& request, Thread& thread, Registers& registers);

  const Session& session_;
  ThreadTable& threads_;
  FlightRecorders& recorders_;
  SlowPath& slowPath_;
  Retirement& retirement_;
  Handlers& handlers_;
  // Null during recovery.
  std::unique_ptr<Doorbell> doorbell_;
};
