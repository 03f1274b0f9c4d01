// Summing shards, and mending arrays. A target may have written anything in an area, so no value that is read there
// decides where a write goes, or how long a loop runs.
#pragma once

#include <cstdint>

namespace area {

// `SHARINGS` in src/program/data-layout.ts, which also has the layout of roots, elements and statistics.
enum class Sharing : uint8_t { Locked, Constant, Sum, Thread };

struct Variable {
  Sharing sharing() const { return static_cast<Sharing>(sharingNumber); }

  uint64_t sharingNumber;
  uint64_t isStatistic;
  uint64_t root;
  uint64_t valueSize;
  uint64_t elements;
  uint64_t elementSize;
  uint64_t size;
  uint64_t hashBuckets;
  uint64_t keyCount;
  // A bit for each key that is a string. The last key, which is stored first, has the lowest.
  uint64_t stringKeys;
  // Its place in `OwnSums::Row`, from 1; or 0.
  uint64_t ownSum;
};

// Adds the shard's part of a sum to the area, and empties it.
void moveSum(const Variable& variable, uint8_t* shard, uint8_t* area);
// Links an array's elements anew, after a holder died halfway through a change. `base` is the microcode's address of
// that memory.
void relink(const Variable& variable, uint8_t* memory, uint64_t base);

}  // namespace area
