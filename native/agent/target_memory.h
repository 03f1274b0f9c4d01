// Reads and writes the probed process's memory from inside it. A bad address gives a failure, and never a signal.
#pragma once

#include "layout.h"

namespace agent {

// The number of bytes before the first that cannot be read.
size_t readTarget(Block& block, uint64_t address, void* into, size_t length);
// Writes all or nothing.
bool writeTarget(Block& block, uint64_t address, const void* from, size_t length);

struct Loaded {
  uint64_t value;
  uint64_t isValid;
};

// Reads 1, 2, 4 or 8 bytes.
Loaded loadTarget(Block& block, uint64_t address, uint32_t bytes);
// Copies up to the first NUL, from a range of `most` bytes within one page. Gives the length, or -1.
// It may write up to 7 bytes past the NUL, and none past `most`.
int64_t readTargetString(Block& block, uint64_t address, uint8_t* into, uint64_t most);
// Changes whenever memory of this process is unmapped or protected.
uint64_t mappingEpoch();
// Gives up the CPU for some tens of microseconds if the thread may make that call, and else only pauses.
void nap(Block& block);

}  // namespace agent
