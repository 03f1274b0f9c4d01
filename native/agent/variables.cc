#include "variables.h"

#include "target_memory.h"

namespace agent {
namespace {

// A few microseconds, in which a holder that is running has finished.
constexpr uint32_t kSpins = 200;
// A reader that waits is woken within this many naps, unless it is stopped or gone.
constexpr uint32_t kNapsForReader = 200;
constexpr uint64_t kMillisecond = 1'000'000;
// Naps grow, or many waiters would take the processor from a holder that was preempted.
constexpr uint64_t kShortestNap = 10'000;
constexpr uint64_t kLongestNap = 2 * kMillisecond;

}  // namespace

bool Variables::wait(area::LockHeader& lock) {
  uint64_t start = 0;
  uint64_t holder = 0;
  uint64_t napTime = kShortestNap;
  for (uint64_t round = 0;; round++) {
    const uint64_t seen = __atomic_load_n(&lock.word, __ATOMIC_RELAXED);
    const uint64_t waiter = __atomic_load_n(&lock.waiter, __ATOMIC_RELAXED);
    if (round == kSpins + kNapsForReader) block_.stuckWaiter = waiter;
    const bool givesWay = waiter != 0 && waiter != block_.stuckWaiter && round < kSpins + kNapsForReader;
    if (seen == 0 && !givesWay && area::replaceWord(lock, 0, ownWord())) return true;
    if (round < kSpins) {
      asm volatile("pause");
      continue;
    }
    // A stopped holder must delay this thread only once, and not at each hit.
    if (seen != 0 && seen == block_.stuckLock) return false;
    const uint64_t now = monotonicTime(block_);
    // The limit is for one holder: a lock that changes hands is only busy.
    if (round == kSpins || seen != holder) start = now;
    holder = seen;
    // With no tracer there may be no clock, and nobody reads the variables any more.
    if (now == 0 || now - start > area::kWaitFactor * agentConfig.data.waitMs * kMillisecond) {
      block_.stuckLock = seen;
      return false;
    }
    // The tracer is waiting for this hit to end, while the holder may be waiting for the tracer.
    if (seen != 0 && __atomic_load_n(&block_.mustReport, __ATOMIC_RELAXED) != 0) {
      agentAsk(Service::RunLockHolder, 0, area::holderIn(seen), 0, 0);
    }
    nap(block_, seen == 0 ? kShortestNap : napTime);
    if (seen != 0 && napTime < kLongestNap) napTime *= 2;
  }
}

}  // namespace agent
