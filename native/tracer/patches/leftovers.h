// Each code area ends with an undo list of its module's patches, so that they can be taken out with no plan at hand.
#pragma once

#include <array>
#include <vector>

#include "../os/memory.h"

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
// Call this once the probes are out: a breakpoint at one of their addresses is then another tool's.
void voidList(const Memory& memory, uint64_t areaEnd);

// Whether some area has a list that is not void.
bool anyIn(const Memory& memory, const procfs::Mappings& mappings);
// The number of listed jumps and breakpoints that are still in.
size_t countIn(const Memory& memory, const procfs::Mappings& mappings);
// Undoes them, and gives their number. No thread may run meanwhile.
size_t takeOut(const Memory& memory, const procfs::Mappings& mappings);

}  // namespace leftovers
