// Whether seccomp filters allow the calls that set up a jump, and those that the agent makes.
#pragma once

#include "../target/thread.h"

namespace seccomp {

// For a stopped 64-bit thread.
bool allowsJump(const Tracee& thread);

// The answers are kept in `Thread::allowedCalls`.
bool mayMakeCall(Thread& thread, agent::Call call);

// Whether jumps could be set up in a process that we do not trace yet, and the process kept off the slow path. 0 stands
// for a command that we would start. Each thread whose filters must be read is stopped for a moment.
bool wouldAllowJump(pid_t process);

}  // namespace seccomp
