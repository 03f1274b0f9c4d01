// Faults of the agent's reads and writes. In a quiet process one happens only if a page goes away after the agent has
// checked it. If the signal is blocked or ignored then, the kernel resets its action, and we must put that back.
#pragma once

#include "../target/thread_table.h"

// Learns the process's actions for SIGSEGV and SIGBUS, when it has set one or has become quiet or watched.
void noteFaultActions(const ThreadTable& threads, Thread& thread);
// If the fault is at an access that the agent makes for a handler, makes that access fail and returns true. The thread
// may be left at another kind of stop.
bool failAccess(Thread& thread, Registers& registers, int signal);
