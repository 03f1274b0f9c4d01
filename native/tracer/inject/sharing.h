// Gets a file of ours into a target, whatever its user, root directory and namespaces.
#pragma once

#include "inject.h"

// Whether the filters allow one of the ways in which `mapOurFile` works.
bool allowsSharing(const seccomp::Filters& filters, pid_t task);

// Maps the first `size` bytes of our file in the target, shared, and leaves no descriptor there. `spare` is a page of
// ours in the target. Gives the address, or 0.
uint64_t mapOurFile(Injector& injector, int descriptor, uint64_t size, uint64_t spare);
