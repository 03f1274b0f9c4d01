// Copies records out of the ring of native/agent/ring.h, for src/engine/process/agent-ring.ts.
#pragma once

#include "text.h"
#include "tick_clock.h"

namespace render {

struct RingBatch {
  // The records, each padded to a word, and where each starts.
  std::span<uint8_t> records;
  std::span<uint32_t> offsets;
  size_t count = 0;
  // How far the ring's tail may move.
  size_t ringBytes = 0;
};

// Takes the whole entries that start in the first `limit` bytes of `entries`, which are at `position` of the ring.
// The targets can write anything there at any time, so each record is checked in the copy, and left out if it is of no
// known place. `placeCounts` has the number of places of each unit. A short record comes out as a whole one.
void takeEntries(Bytes entries, uint64_t position, size_t limit, std::span<const uint32_t> placeCounts,
                 TickClock& clock, RingBatch& batch);

}  // namespace render
