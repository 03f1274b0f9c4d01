// Packs the records of `dprobes calls` into a block of its trace, for src/output/answer/calls/packing.ts.
#pragma once

#include "text.h"

namespace render {

// What a block's next event depends on. All is zero at its start.
struct CallBlockState {
  struct Thread {
    uint32_t pid;
    uint32_t tid;
    // One more than its number in the block.
    uint64_t ordinal;
    uint64_t time;
    uint64_t sp;
  };
  static constexpr uint32_t kThreads = 1024;

  // The bytes in use.
  uint32_t end;
  uint32_t threadCount;
  uint64_t currentOrdinal;
  // By thread id. A thread that loses its entry to another gets a new number.
  Thread threads[kThreads];
};

// The places of one load.
struct CallPlaces {
  uint32_t load;
  // The number that starts a place's events, or 0 if the block does not have its name yet.
  std::span<const uint32_t> codes;
  std::span<double> counts;
};

// Adds the records at `offsets`, up to one that has data or no code, or until the block is full. Gives their number.
size_t packCalls(Bytes records, std::span<const uint32_t> offsets, const CallPlaces& places, CallBlockState& state,
                 std::span<uint8_t> block);

}  // namespace render
