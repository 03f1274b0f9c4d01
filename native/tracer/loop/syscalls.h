// The system calls at which a thread stops: all of them unless its process is quiet, and else those that a hook
// reports. That is how we learn of its mappings, masks, signal actions and seccomp filters.
#pragma once

#include "../control/leaving.h"
#include "../control/modules.h"
#include "../control/resumer.h"

class Syscalls {
 public:
  Syscalls(const Session& session, const Mode& mode, ThreadTable& threads, Notices& notices, SlowPath& slowPath,
           MemoryLimits& limits, Modules& modules, Resumer& resumer, Leaving& leaving)
      : session_(session),
        mode_(mode),
        threads_(threads),
        notices_(notices),
        slowPath_(slowPath),
        limits_(limits),
        modules_(modules),
        resumer_(resumer),
        leaving_(leaving) {}

  // At a call's entry or exit.
  void onSyscall(Thread& thread);

 private:
  void onSyscallExit(Thread& thread, uint64_t result, bool is64Bit);
  void onCallEnded(Thread& thread);
  bool mapsModule(const Thread& thread, uint64_t result) const;
  bool releaseForPrivileges(Thread& thread);
  void onNewImage(Thread& thread);
  bool givesWayToProgram(const Thread& thread);

  const Session& session_;
  const Mode& mode_;
  ThreadTable& threads_;
  Notices& notices_;
  SlowPath& slowPath_;
  MemoryLimits& limits_;
  Modules& modules_;
  Resumer& resumer_;
  Leaving& leaving_;
};
