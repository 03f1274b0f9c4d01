// A shadow stack keeps a second copy of each return address, and kills a thread that returns to any other.
#pragma once

#include <sys/types.h>

// Also true before glibc has switched it on, which it does as the process starts.
bool mayHaveShadowStack(pid_t task);
