// Reads and writes the probed process's memory from inside it. A bad address gives a failure, and never a signal.
#pragma once

#include "layout.h"

namespace agent {

// The number of bytes before the first that cannot be read.
size_t readTarget(Block& block, uint64_t address, void* into, size_t length);
// Writes all or nothing.
bool writeTarget(Block& block, uint64_t address, const void* from, size_t length);

}  // namespace agent
