// Installs the fallback trap handler (patches/fallback_code.h), and keeps it and our traps from showing in, or harming,
// the target's own use of SIGTRAP. `Thread::hiddenSignals` explains the masks.
#pragma once

#include "inject.h"

namespace fallback {

// Saves the present SIGTRAP action as the target's own, and installs the fallback handler in its place.
void install(Thread& thread, Injector& injector);
// A quiet process with no hooks can replace the fallback handler unseen, so this installs it again if need be.
void refresh(Thread& thread);
// Installs the fallback handler in place of an action that we know already.
void standInFor(Thread& thread, Injector& injector, const Action& action);
// Gives the target its own action back. Says whether the fallback handler's page may be unmapped now.
bool remove(Thread& thread, Injector& injector);
// Finds the fallback trap handler that a dead tracer left.
void adopt(Thread& thread, Injector& injector);

uint64_t entryPoint(const Space& space);
// A thread that gets here with SIGTRAP blocked dies of it.
uint64_t fatalPoint(const Space& space, bool is64Bit);
bool contains(const Space& space, uint64_t ip);

// Marks the stop's SIGTRAP so that the fallback handler drops it if we die. This is needed before the thread is moved
// to an address that an int3 may precede.
void markTrapAsOurs(const Thread& thread);
// Before we borrow a thread that may be stopped just after an int3 of ours. If we died, it would resume in the middle
// of an instruction.
void rewindToBreakpoint(const Thread& thread);

// Hides the blocked signals that our traps and faults need, before the thread goes on with its own code.
void prepareMask(Thread& thread);
// Puts the hidden signals back, before the kernel uses the mask.
void revealMask(Thread& thread);
// The kernel has unblocked SIGTRAP to force a trap on the thread. This counts the signal as hidden.
void noteUnblockedTrap(Thread& thread);

}  // namespace fallback
