// `return` and `seterrno`: making a call fail.
#pragma once

#include "../target/thread.h"

// For a thread at a function's first instruction.
void returnToCaller(const Thread& thread, Registers& registers);
// Asks the target's own `__errno_location`, once for each thread. Gives 0 if there is none.
uint64_t findErrno(const Session& session, Thread& thread);
