// What a thread's function entries keep for their returns: a hash table in its block, which the tracer uses too.
#pragma once

#include "../vm/bytes.h"
#include "../vm/program.h"

namespace agent {

struct FrameKey {
  uint64_t sp;
  uint32_t place;
  uint32_t generation;
  bool operator==(const FrameKey&) const = default;
};

class FrameBucket {
 public:
  static constexpr uint32_t kCountBits = 10;
  static constexpr uint64_t kCount = 1 << kCountBits;

  static uint64_t indexOf(const FrameKey& key) {
    return (key.sp / 8 + (uint64_t{key.place} << 24)) * 0x9e3779b97f4a7c15 >> (64 - kCountBits);
  }

  // A full bucket gives up its deepest frame, which is the likeliest to have been left behind by longjmp.
  void keep(const FrameKey& key, uint64_t returnAddress, const vm::Saved& saved) {
    uint32_t chosen = find(key);
    for (uint32_t way = 0; chosen == kWays && way < kWays; way++) {
      if (keys_[way].generation != key.generation) chosen = way;
    }
    if (chosen == kWays) chosen = deepest();
    keys_[chosen] = key;
    frames_[chosen].returnAddress = returnAddress;
    copy(frames_[chosen].saved, saved);
  }

  bool has(const FrameKey& key) const { return find(key) != kWays; }

  bool take(const FrameKey& key, uint64_t returnAddress, vm::Saved& saved) {
    const uint32_t way = find(key);
    if (way == kWays) return false;
    keys_[way].generation = 0;
    copy(saved, frames_[way].saved);
    return frames_[way].returnAddress == returnAddress;
  }

 private:
  static constexpr uint32_t kWays = 8;

  static void copy(vm::Saved& into, const vm::Saved& from) {
    vm::copyBytes(reinterpret_cast<uint8_t*>(&into), reinterpret_cast<const uint8_t*>(&from), sizeof from);
  }

  // The ways fill in order, so the search ends at one that was never used.
  uint32_t find(const FrameKey& key) const {
    for (uint32_t way = 0; way < kWays && keys_[way].sp != 0; way++) {
      if (keys_[way] == key) return way;
    }
    return kWays;
  }

  uint32_t deepest() const {
    uint32_t found = 0;
    for (uint32_t way = 1; way < kWays; way++) found = keys_[way].sp < keys_[found].sp ? way : found;
    return found;
  }

  FrameKey keys_[kWays];
  vm::Frame frames_[kWays];
};

}  // namespace agent
