// The area that a thread has registered with the kernel for restartable sequences, as glibc does for each.
#pragma once

#include "thread.h"

// The kernel keeps it there, which is several times cheaper to read than /proc.
std::optional<uint32_t> rseqCpuOf(const Thread& thread);

// The kernel aborts a stopped thread's sequence only if the thread resumes inside it, which a borrowed one does not.
// So this does it first. Gives the thread's registers.
Registers abortSequence(const Thread& thread);
