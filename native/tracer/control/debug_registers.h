// Gives threads the debug registers for the plan's watchpoints.
#pragma once

#include "../target/thread_table.h"

void setWatchpoints(const Session& session, Thread& thread);
// Also stops the other threads of the address space, so that each gets its registers before it runs more code.
void spreadWatchpoints(const Session& session, const ThreadTable& threads, Thread& thread);
void clearWatchpoints(const Thread& thread);
