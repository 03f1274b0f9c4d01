// Whether seccomp filters allow the calls that set up a jump, and those that the agent makes.
#pragma once

#include "../agent/calls.h"
#include "seccomp.h"

namespace seccomp {

// For a stopped 64-bit thread.
bool allowsJump(const Tracee& thread);

bool allowsAgentCall(const Filters& filters, agent::Call call);

// Whether the jump could be set up and the process kept off the slow path. For one that we do not trace yet, or with 0
// for a command that we would start. Each thread whose filters must be read is stopped for a moment.
bool wouldAllowJump(pid_t process);

}  // namespace seccomp
