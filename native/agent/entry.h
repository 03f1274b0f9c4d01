// The agent's assembly, and what it calls.
#pragma once

#include "layout.h"

#pragma GCC visibility push(hidden)
extern "C" {

extern const agent::Config agentConfig;
extern const agent::HookState agentHookState;

// Runs the handlers of the instruction that the block's thread has reached.
void agentOnHit(agent::Block* block);
// Gives 0 if the tracer is dead.
vm::Wide agentAsk(agent::Service service, uint64_t unit, uint64_t first, uint64_t second, uint64_t third);
// False if it faults: the tracer takes the signal, and resumes the thread at the failure's exit. Up to 8 bytes are
// moved at once.
bool agentCopy(void* into, const void* from, uint64_t length);
}
#pragma GCC visibility pop
