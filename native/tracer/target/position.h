// Where a stopped thread is, when it is in code of ours: a trampoline, a hook or the agent.
#pragma once

#include "thread.h"

// In eflags. It makes the processor trap after each instruction.
constexpr uint64_t kTrapFlag = 0x100;

Stage stageOf(const Thread& thread, const Registers& registers);
// Whether the thread has just run one of the agent's int3 instructions that call the tracer.
bool isAgentTrap(const Thread& thread, const Registers& registers);
// For a thread in the agent, its registers as they would be in the trampoline that called the agent.
Registers outsideAgent(const Thread& thread, const Registers& registers);
// The registers as they would be in the target's own code.
Registers asTargetSees(const Thread& thread, const Registers& actual);
// Moves a thread that is in a hook to its own code: back to the hook's start, or past the call if it has been made.
// Says whether it was in one.
bool leaveHook(Thread& thread, Registers& registers);
// Marks the block as idle, for a thread that we take out of the agent in the middle of a hit.
void markBlockIdle(const Thread& thread);
