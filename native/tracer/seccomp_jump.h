// Whether seccomp filters allow every call that setting up a jump takes.
#pragma once

#include "tracee.h"

namespace seccomp {

// For a stopped 64-bit thread.
bool allowsJump(const Tracee& thread);

// For a process that we do not trace yet, or with 0 for a command that we would start. Each thread whose filters must
// be read is stopped for a moment.
bool wouldAllowJump(pid_t process);

}  // namespace seccomp
