#include "target_memory.h"

#include "entry.h"

namespace agent {
namespace {

// Nothing is mapped outside these, and a null pointer need not cost a fault.
constexpr uint64_t kLowestAddress = vm::kPageSize;
constexpr uint64_t kAddressEnd = uint64_t{1} << 56;

// A fault would kill the target if the tracer died just then, so a page that has faulted is left to the tracer.
bool move(Block& block, Service direction, uint64_t address, void* own, uint64_t length) {
  if (address < kLowestAddress || address >= kAddressEnd) return false;
  const uint64_t page = address / vm::kPageSize;
  if (block.mayNotFault != 0 || page == block.badPage) {
    const bool moved = agentAsk(direction, 0, address, reinterpret_cast<uint64_t>(own), length) != 0;
    if (moved && page == block.badPage) block.badPage = 0;
    return moved;
  }
  void* probed = reinterpret_cast<void*>(address);
  if (direction == Service::Read ? agentCopy(own, probed, length) : agentCopy(probed, own, length)) return true;
  block.badPage = page;
  return false;
}

}  // namespace

size_t readTarget(Block& block, uint64_t address, void* into, size_t length) {
  size_t done = 0;
  while (done < length) {
    const uint64_t from = address + done;
    const uint64_t room = vm::kPageSize - from % vm::kPageSize;
    const uint64_t part = length - done < room ? length - done : room;
    if (!move(block, Service::Read, from, static_cast<uint8_t*>(into) + done, part)) break;
    done += part;
  }
  return done;
}

bool writeTarget(Block& block, uint64_t address, const void* from, size_t length) {
  return move(block, Service::Write, address, const_cast<void*>(from), length);
}

Loaded loadTarget(Block& block, uint64_t address, uint32_t bytes) {
  uint64_t value = 0;
  return readTarget(block, address, &value, bytes) == bytes ? Loaded{value, 1} : Loaded{};
}

int64_t readTargetString(Block& block, uint64_t address, uint8_t* into, uint64_t most) {
  for (uint64_t length = 0; length < most; length++) {
    if (readTarget(block, address + length, into + length, 1) != 1) return -1;
    if (into[length] == 0) return static_cast<int64_t>(length);
  }
  return static_cast<int64_t>(most);
}

// Nothing tells the agent of unmapped memory, so no two calls agree.
uint64_t mappingEpoch() { return __builtin_ia32_rdtsc(); }

void nap(Block& /*block*/) { asm volatile("pause"); }

}  // namespace agent
