// The shards that follow a data area in its BPF map, for a reader that has the area's lock.
// See docs/internals/microcode.md.
#pragma once

#include <span>

#include "area.h"

namespace area {

class KernelShards {
 public:
  explicit KernelShards(Area& area);

  // Moves what all hits have added up to one instant into the area. False if a holder does not let go of a shard.
  bool gather();
  // Empties the `thread` arrays and forgets the losses, after a `gather` that has read threads.
  void reset() const;

 private:
  struct ShardRange {
    uint64_t count;
    uint64_t at;
    uint64_t stride;
  };

  // Where a variable is in each shard of its kind.
  struct Placement {
    bool isFor(Sharing sharing) const { return static_cast<Sharing>(kind) == sharing; }
    // The variable has left the shards: a merge has brought handlers that look for it in the area.
    bool hasLeftShards() const { return kind != presentKind; }

    uint64_t variable;
    uint64_t root;
    uint64_t elements;
    uint64_t kind;
    uint64_t presentKind;
  };

  // `describeShards` writes it after the layout's variables, and then the rooms. Without shards it is one word, 0.
  struct Description {
    // `count` is that of one bank.
    ShardRange sums;
    ShardRange threads;
    uint64_t bankAt;
    uint64_t lostAt;
    uint64_t readsThreads;
    uint64_t placementCount;
  };

  std::span<const Placement> placements() const {
    return {reinterpret_cast<const Placement*>(&described_ + 1), described_.placementCount};
  }
  uint8_t* shard(const ShardRange& range, uint64_t number) const {
    return area_.start() + range.at + number * range.stride;
  }
  Variable inShard(const Placement& placement) const;
  bool lockThreadShards();
  bool drainBank(uint64_t bank) const;
  void drain(const Placement& placement, uint8_t* shard) const;

  Area& area_;
  const Description& described_;
};

}  // namespace area
