#include "lock.h"

#include <sched.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <ctime>

namespace area {
namespace {

constexpr int kTickBits = 20;
constexpr uint64_t kMillisecond = 1000000;
// Most holders are done within this. One that is not may need our CPU.
constexpr uint64_t kSpinNs = 20000;
constexpr timespec kNap{0, 50000};

uint64_t nowNs() {
  timespec now{};
  clock_gettime(CLOCK_MONOTONIC, &now);
  return static_cast<uint64_t>(now.tv_sec) * 1000000000 + static_cast<uint64_t>(now.tv_nsec);
}

uint64_t ownWord() {
  const uint64_t cpu = static_cast<uint64_t>(sched_getcpu()) % (1 << (kHolderShift - kCpuShift));
  return nowNs() >> kTickBits << kSinceShift | wordOfHolder(getpid()) | cpu << kCpuShift;
}

bool holderIsDead(uint64_t word) {
  const auto holder = static_cast<pid_t>(holderIn(word));
  return holder != 0 && kill(holder, 0) != 0 && errno == ESRCH;
}

template <typename MayTakeOver>
Taken wait(LockHeader& lock, uint64_t waitMs, const OnWait& onWait, MayTakeOver mayTakeOver) {
  const uint64_t ours = ownWord();
  if (replaceWord(lock, 0, ours)) return Taken::Free;
  const uint64_t start = nowNs();
  Taken taken = Taken::No;
  __atomic_store_n(&lock.waiter, start, __ATOMIC_RELAXED);
  for (uint64_t waited = 0; taken == Taken::No && waited < kWaitFactor * waitMs * kMillisecond;
       waited = nowNs() - start) {
    const uint64_t seen = __atomic_load_n(&lock.word, __ATOMIC_RELAXED);
    // A holder in another pid namespace looks dead too, so a lock is taken over only after the full waiting time.
    if (seen == 0 || (waited > waitMs * kMillisecond && mayTakeOver(seen))) {
      if (replaceWord(lock, seen, ownWord())) taken = seen == 0 ? Taken::Free : Taken::FromDeadHolder;
    } else if (waited > kSpinNs) {
      if (onWait) onWait(static_cast<pid_t>(holderIn(seen)));
      nanosleep(&kNap, nullptr);
    }
  }
  __atomic_store_n(&lock.waiter, 0, __ATOMIC_RELAXED);
  return taken;
}

}  // namespace

Taken acquire(LockHeader& lock, uint64_t waitMs, const OnWait& onWait) {
  return wait(lock, waitMs, onWait, holderIsDead);
}

Taken seize(LockHeader& lock, uint64_t waitMs) {
  return wait(lock, waitMs, {}, [](uint64_t) { return true; });
}

void Priority::raise() {
  if (!mayRaise_ || oldPolicy_ >= 0) return;
  const int policy = sched_getscheduler(0);
  const int kind = policy & ~SCHED_RESET_ON_FORK;
  const sched_param lowest{1};
  const bool isOrdinary = kind == SCHED_OTHER || kind == SCHED_BATCH || kind == SCHED_IDLE;
  mayRaise_ = isOrdinary && sched_setscheduler(0, SCHED_FIFO | (policy & SCHED_RESET_ON_FORK), &lowest) == 0;
  if (mayRaise_) oldPolicy_ = policy;
}

void Priority::restore() {
  const sched_param none{0};
  if (oldPolicy_ >= 0) sched_setscheduler(0, oldPolicy_, &none);
  oldPolicy_ = -1;
}

}  // namespace area
