// The shards that follow a data area in its BPF map, for a reader that has the area's lock: see docs/microcode.md.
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
  struct Row {
    uint64_t count;
    uint64_t at;
    uint64_t stride;
  };

  // Where a variable is in each shard of its kind.
  struct Room {
    bool isFor(Sharing sharing) const { return static_cast<Sharing>(kind) == sharing; }
    // A merge has brought handlers that look for it in the area.
    bool isLeft() const { return kind != presentKind; }

    uint64_t variable;
    uint64_t root;
    uint64_t elements;
    uint64_t kind;
    uint64_t presentKind;
  };

  // `describeShards` writes it after the layout's variables, and then the rooms. Without shards it is one word, 0.
  struct Description {
    // `count` is that of one bank.
    Row sums;
    Row threads;
    uint64_t bankAt;
    uint64_t lostAt;
    uint64_t readsThreads;
    uint64_t roomCount;
  };

  std::span<const Room> rooms() const { return {reinterpret_cast<const Room*>(&described_ + 1), described_.roomCount}; }
  uint8_t* shard(const Row& row, uint64_t number) const { return area_.start() + row.at + number * row.stride; }
  Variable inShard(const Room& room) const;
  bool lockThreadShards();
  bool drainBank(uint64_t bank) const;
  void drain(const Room& room, uint8_t* shard) const;

  Area& area_;
  const Description& described_;
};

}  // namespace area
