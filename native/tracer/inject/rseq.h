// The area that a thread has registered with the kernel for restartable sequences, as glibc does for each.
#pragma once

#include "../target/thread.h"

// The thread's CPU. Reading it from the rseq area is several times cheaper than from /proc.
std::optional<uint32_t> rseqCpuOf(const Thread& thread);

// The kernel aborts a stopped thread's sequence only if the thread resumes inside it, which a borrowed one does not. So
// this aborts the sequence before we borrow the thread. Gives the thread's registers.
Registers abortSequence(const Thread& thread);
