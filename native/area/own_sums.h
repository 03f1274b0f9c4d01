// What light handlers have added to scalar sums with no lock. It follows the last shard.
#pragma once

#include <stdint.h>

namespace area {

// `OwnSums` in src/model/program/data-layout.ts has its size and the length of a row.
struct OwnSums {
  static constexpr uint64_t kRows = 8192;
  static constexpr uint64_t kBytes = 257 << 12;

  // One thread at a time adds to a row. Only a reader that holds every lock changes `gathered`.
  struct alignas(128) Row {
    uint64_t added[8];
    uint64_t gathered[8];
  };

  Row& claim(uint64_t row) {
    uint64_t used = __atomic_load_n(&usedRows, __ATOMIC_RELAXED);
    while (used <= row &&
           !__atomic_compare_exchange_n(&usedRows, &used, row + 1, false, __ATOMIC_SEQ_CST, __ATOMIC_RELAXED)) {
    }
    return rows[row];
  }

  uint64_t usedRows;
  Row rows[kRows];
};

static_assert(sizeof(OwnSums) <= OwnSums::kBytes);

}  // namespace area
