#include "lock.h"

#include <sched.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <ctime>

namespace area {
namespace {

constexpr int kCpuShift = 1;
constexpr int kPidShift = 14;
constexpr int kSinceShift = 36;
constexpr int kTickBits = 20;
constexpr uint64_t kPatience = 10;
// Most holders are done within this. One that is not may need our CPU.
constexpr uint64_t kSpinNs = 200000;
constexpr timespec kNap{0, 50000};

uint64_t nowNs() {
  timespec now{};
  clock_gettime(CLOCK_MONOTONIC, &now);
  return static_cast<uint64_t>(now.tv_sec) * 1000000000 + static_cast<uint64_t>(now.tv_nsec);
}

uint64_t bitsOf(uint64_t value, int count) { return value & ((uint64_t{1} << count) - 1); }

bool holderIsDead(uint64_t word) {
  const auto pid = static_cast<pid_t>(bitsOf(word >> kPidShift, kSinceShift - kPidShift));
  return pid != 0 && kill(pid, 0) != 0 && errno == ESRCH;
}

}  // namespace

bool Lock::tryTaking(uint64_t seen) {
  const uint64_t cpu = bitsOf(static_cast<uint64_t>(sched_getcpu()), kPidShift - kCpuShift);
  const uint64_t ours =
      nowNs() >> kTickBits << kSinceShift | static_cast<uint64_t>(getpid()) << kPidShift | cpu << kCpuShift | 1;
  return __atomic_compare_exchange_n(word_, &seen, ours, false, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED);
}

bool Lock::acquire() {
  hurry();
  const uint64_t start = nowNs();
  for (uint64_t waited = 0; waited < kPatience * waitMs_ * 1000000; waited = nowNs() - start) {
    const uint64_t seen = __atomic_load_n(word_, __ATOMIC_RELAXED);
    // A holder in another pid namespace looks dead too, so it first gets the time that any holder has.
    const bool isFree = seen == 0 || (waited > waitMs_ * 1000000 && holderIsDead(seen));
    if (isFree && tryTaking(seen)) return true;
    if (!isFree && waited > kSpinNs) nanosleep(&kNap, nullptr);
  }
  relax();
  return false;
}

void Lock::release() {
  __atomic_store_n(word_, 0, __ATOMIC_RELEASE);
  relax();
}

// A hit in the kernel cannot wait for a holder that it has displaced, so no ordinary thread may displace us.
void Lock::hurry() {
  if (!mayHurry_) return;
  const int policy = sched_getscheduler(0);
  const int kind = policy & ~SCHED_RESET_ON_FORK;
  const sched_param lowest{1};
  const bool isOrdinary = kind == SCHED_OTHER || kind == SCHED_BATCH || kind == SCHED_IDLE;
  mayHurry_ = isOrdinary && sched_setscheduler(0, SCHED_FIFO | (policy & SCHED_RESET_ON_FORK), &lowest) == 0;
  if (mayHurry_) oldPolicy_ = policy;
}

void Lock::relax() {
  const sched_param none{0};
  if (oldPolicy_ >= 0) sched_setscheduler(0, oldPolicy_, &none);
  oldPolicy_ = -1;
}

}  // namespace area
