// Keeps our traps from showing in, or harming, the target's own use of SIGTRAP. See guard_code.h and Thread.
#pragma once

#include "inject.h"

namespace guard {

// Takes the present action for the target's own, and puts the guard in its place.
void install(Thread& thread, Injector& injector);
// A quiet process with no hooks can set its own action unseen, so this looks again.
void refresh(Thread& thread);
// Puts the guard in place for an action that is known.
void standInFor(Thread& thread, Injector& injector, const Action& action);
// Gives the target its own action back. Says whether the guard's page is free now.
bool remove(Thread& thread, Injector& injector);
// Finds the guard that a dead tracer left.
void adopt(Thread& thread, Injector& injector);

uint64_t entryPoint(const Space& space);
// A thread that gets here with SIGTRAP blocked dies of it.
uint64_t fatalPoint(const Space& space, bool is64Bit);
bool contains(const Space& space, uint64_t ip);

// Before a thread at a trap of ours is moved to where an int3 may precede it, so that the guard drops the signal.
void markTrapAsOurs(const Thread& thread);
// Before we run a thread that may be stopped just after a breakpoint, where it could not go on without us.
void rewindToBreakpoint(const Thread& thread);

// Before the thread goes on with its own code.
void prepareMask(Thread& thread);
// Before the kernel uses the mask.
void revealMask(Thread& thread);
// After a trap that the kernel forced on a thread which blocked it.
void noteUnblockedTrap(Thread& thread);

}  // namespace guard
