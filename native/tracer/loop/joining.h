// How processes come to be traced, and what happens once all threads of a joining or leaving process are parked.
#pragma once

#include "../control/leaving.h"
#include "../control/modules.h"
#include "../control/resumer.h"
#include "recovery.h"

// The name of our own processes, which are never probed.
constexpr const char* kOwnName = "dprobes";

class Joining {
 public:
  Joining(const Session& session, const Mode& mode, ThreadTable& threads, Modules& modules, Resumer& resumer,
          Leaving& leaving, Recovery& recovery)
      : session_(session),
        mode_(mode),
        threads_(threads),
        modules_(modules),
        resumer_(resumer),
        leaving_(leaving),
        recovery_(recovery) {}

  // Forks the process that becomes the command: see native/launcher/gate.h.
  void launch(int gate);
  // The run ends if this process cannot be traced.
  void attach(pid_t pid);
  // For an inserted program, which goes on without a process that cannot be traced.
  void join(pid_t pid);
  void takeOver(const Handover& handover);

  void advanceIfParked(const std::shared_ptr<Process>& process);
  // Leaves every process; at once if its threads are parked already.
  void leaveAll();

 private:
  void finishJoining(const std::shared_ptr<Process>& process);
  void joinChildrenOf(const Process& parent);
  bool refuses(Process& process);

  const Session& session_;
  const Mode& mode_;
  ThreadTable& threads_;
  Modules& modules_;
  Resumer& resumer_;
  Leaving& leaving_;
  Recovery& recovery_;
};
