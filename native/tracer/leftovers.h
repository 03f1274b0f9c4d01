// Each area ends with a list of what its module's probes replace, so that they can come out with no plan at hand.
#pragma once

#include <array>
#include <vector>

#include "memory.h"

namespace leftovers {

// A jump or a breakpoint; or with a length of 0, a semaphore.
struct Change {
  static constexpr size_t kLongest = 5;

  uint64_t address;
  uint64_t fileOffset;
  uint8_t length;
  std::array<uint8_t, kLongest> patched;
  std::array<uint8_t, kLongest> own;
};

uint64_t listSize(size_t changes);
// `inode` is that of the module's file.
void writeList(const Memory& memory, uint64_t areaEnd, uint64_t inode, const std::vector<Change>& changes);
// Once the probes are out, a breakpoint at one of their places is another tool's.
void voidList(const Memory& memory, uint64_t areaEnd);

// Whether some area has a list that is not void.
bool anyIn(const Memory& memory, const procfs::Mappings& mappings);
// The jumps and breakpoints that are still in.
size_t countIn(const Memory& memory, const procfs::Mappings& mappings);
// No thread may run meanwhile. Gives the same count.
size_t takeOut(const Memory& memory, const procfs::Mappings& mappings);

}  // namespace leftovers
