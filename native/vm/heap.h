// The heap of one hit. A block goes to the lowest offset where it fits, and gets the lowest free handle.
#pragma once

#include "program.h"

namespace vm {

class Heap {
 public:
  void reset(uint64_t size) {
    size_ = static_cast<uint32_t>(size);
    live_ = 0;
    blocks_[0] = {0, 0, 0};
  }

  // The handle, or 0.
  uint32_t allocate(uint64_t size) {
    if (live_ == ~uint64_t{0}) return 0;
    for (uint32_t before = 0;; before = blocks_[before].next) {
      const uint32_t start = blocks_[before].offset + blocks_[before].size;
      const uint32_t after = blocks_[before].next;
      if (size <= (after == 0 ? size_ : blocks_[after].offset) - start) {
        const uint32_t handle = __builtin_ctzll(~live_) + 1;
        live_ |= bitOf(handle);
        blocks_[handle] = {start, static_cast<uint32_t>(size), after};
        blocks_[before].next = handle;
        for (uint32_t i = 0; i < size; i++) bytes_[start + i] = 0;
        return handle;
      }
      if (after == 0) return 0;
    }
  }

  bool isLive(uint64_t handle) const { return handle - 1 < kMaxHeapBlocks && (live_ & bitOf(handle)) != 0; }

  void release(uint64_t handle) {
    uint32_t before = 0;
    while (blocks_[before].next != handle) before = blocks_[before].next;
    blocks_[before].next = blocks_[handle].next;
    live_ &= ~bitOf(handle);
  }

  // Null unless the element is wholly inside the block.
  uint8_t* element(uint64_t handle, uint64_t offset, uint32_t size) {
    const Block& block = blocks_[handle];
    return offset <= block.size && size <= block.size - offset ? bytes_ + block.offset + offset : nullptr;
  }

 private:
  struct Block {
    uint32_t offset;
    uint32_t size;
    uint32_t next;
  };

  static uint64_t bitOf(uint64_t handle) { return uint64_t{1} << (handle - 1); }

  uint32_t size_;
  uint64_t live_;
  // A list in the order of offsets, whose head is the empty block 0.
  Block blocks_[kMaxHeapBlocks + 1];
  uint8_t bytes_[kMaxBytes];
};

}  // namespace vm
