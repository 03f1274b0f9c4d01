// The lock at the start of a data area and of each shard. src/engine/kernel/ebpf/micro/lock.ts takes it too.
#pragma once

#include <stdint.h>

namespace area {

// `LockField` in src/model/plan/micro.ts.
constexpr int kCpuShift = 1;
constexpr int kHolderShift = 14;
constexpr int kSinceShift = 36;

// A process can sleep, so it waits this many times `lockwait`.
constexpr uint64_t kWaitFactor = 10;

struct LockHeader {
  uint64_t word;
  // Not 0 while a reader waits. Hits give way to it, or those of a busy thread would take the lock again and again.
  uint64_t waiter;
  // Some hit has taken this shard.
  uint64_t isUsed;
};

constexpr uint64_t wordOfHolder(uint64_t task) { return task << kHolderShift | 1; }

// The id of a thread or process, or 0 for eBPF.
constexpr uint32_t holderIn(uint64_t word) { return word % (uint64_t{1} << kSinceShift) >> kHolderShift; }

inline bool replaceWord(LockHeader& lock, uint64_t seen, uint64_t word) {
  return __atomic_compare_exchange_n(&lock.word, &seen, word, false, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED);
}

inline void release(LockHeader& lock) { __atomic_store_n(&lock.word, 0, __ATOMIC_RELEASE); }

}  // namespace area
