// Reads and writes the probed process's memory from inside it. A bad address gives a failure, and never a signal.
// The kernel is asked before the first access to a page, and its answer holds until the mapping epoch changes.
#pragma once

#include "kernel.h"

namespace agent {

// Changes whenever memory of this process is unmapped or protected.
inline uint64_t mappingEpoch() { return __atomic_load_n(agentHookState.epoch, __ATOMIC_RELAXED); }

struct Loaded {
  uint64_t value;
  uint64_t isValid;
};

// What the functions below do for a page that is not in the cache.
size_t readUncached(Block& block, uint64_t address, void* into, size_t length);
Loaded loadUncached(Block& block, uint64_t address, uint32_t bytes);
int64_t readStringUncached(Block& block, uint64_t address, uint8_t* into, uint64_t most);

inline CheckedPage& cacheEntryOf(Block& block, uint64_t address) {
  return block.checkedPages[address / vm::kPageSize % kCheckedPages];
}

// Only for a range within one page.
inline bool isKnownReadable(Block& block, uint64_t address, uint64_t length) {
  const CheckedPage& entry = cacheEntryOf(block, address);
  return entry.tag / 2 == address / vm::kPageSize && entry.epoch == mappingEpoch() &&
         length <= vm::kPageSize - address % vm::kPageSize;
}

// Another thread may unmap the page just now. The tracer then knows the load by its encoding, skips it and sets the
// carry flag.
[[gnu::always_inline]] inline Loaded loadDirectly(uint64_t address, uint32_t bytes) {
  uint64_t value = 0;
  bool hasFaulted = false;
  if (bytes == 8) {  // NOLINT(bugprone-branch-clone): the check does not compare the text of asm statements
    asm volatile("clc; .byte 0x3e; mov (%%rsi), %%rax" : "=a"(value), "=@ccc"(hasFaulted) : "S"(address));
  } else if (bytes == 4) {
    asm volatile("clc; .byte 0x3e, 0x40; mov (%%rsi), %%eax" : "=a"(value), "=@ccc"(hasFaulted) : "S"(address));
  } else if (bytes == 2) {
    asm volatile("clc; .byte 0x3e; movzwl (%%rsi), %%eax" : "=a"(value), "=@ccc"(hasFaulted) : "S"(address));
  } else {
    asm volatile("clc; .byte 0x3e; movzbl (%%rsi), %%eax" : "=a"(value), "=@ccc"(hasFaulted) : "S"(address));
  }
  return {value, !hasFaulted};
}

[[gnu::always_inline]] inline int64_t readStringDirectly(uint64_t address, uint8_t* into, uint64_t most) {
  constexpr uint64_t kOnes = 0x0101010101010101;
  uint64_t length = 0;
  for (; length + vm::kWord <= most; length += vm::kWord) {
    const Loaded word = loadDirectly(address + length, vm::kWord);
    if (word.isValid == 0) return -1;
    __builtin_memcpy(into + length, &word.value, vm::kWord);
    const uint64_t nuls = (word.value - kOnes) & ~word.value & kOnes << 7;
    if (nuls != 0) return static_cast<int64_t>(length + __builtin_ctzll(nuls) / 8);
  }
  for (; length < most; length++) {
    const Loaded byte = loadDirectly(address + length, 1);
    if (byte.isValid == 0) return -1;
    into[length] = byte.value;
    if (byte.value == 0) break;
  }
  return static_cast<int64_t>(length);
}

// Reads 1, 2, 4 or 8 bytes.
inline Loaded loadTarget(Block& block, uint64_t address, uint32_t bytes) {
  if (isKnownReadable(block, address, bytes)) [[likely]] {
    return loadDirectly(address, bytes);
  }
  return loadUncached(block, address, bytes);
}

// Copies up to the first NUL, from a range of `most` bytes within one page. Gives the length, or -1.
// It may write up to 7 bytes past the NUL, and none past `most`.
inline int64_t readTargetString(Block& block, uint64_t address, uint8_t* into, uint64_t most) {
  if (isKnownReadable(block, address, most)) [[likely]] {
    return readStringDirectly(address, into, most);
  }
  return readStringUncached(block, address, into, most);
}

// The number of bytes before the first that cannot be read.
inline size_t readTarget(Block& block, uint64_t address, void* into, size_t length) {
  if (isKnownReadable(block, address, length)) [[likely]] {
    return agentCopy(into, reinterpret_cast<const void*>(address), length) ? length : 0;
  }
  return readUncached(block, address, into, length);
}

// Writes all or nothing.
bool writeTarget(Block& block, uint64_t address, const void* from, size_t length);
bool isWritable(Block& block, uint64_t address);

}  // namespace agent
