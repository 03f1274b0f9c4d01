#include "tick_clock.h"

#include <ctime>

namespace render {
namespace {

uint64_t ticksNow() {
  __builtin_ia32_lfence();
  return __builtin_ia32_rdtsc();
}

}  // namespace

// The quickest of a few tries, since an interrupt between the two clocks would shift every time near it.
TickClock::Reading TickClock::read() {
  constexpr int kTries = 4;
  Reading best{};
  uint64_t shortest = UINT64_MAX;
  for (int tries = 0; tries < kTries; tries++) {
    timespec now{};
    const uint64_t before = ticksNow();
    clock_gettime(CLOCK_MONOTONIC, &now);
    const uint64_t took = ticksNow() - before;
    if (took >= shortest) continue;
    shortest = took;
    best = {before + took / 2, static_cast<uint64_t>(now.tv_sec * 1'000'000'000 + now.tv_nsec)};
  }
  return best;
}

double TickClock::rateBetween(const Reading& earlier, const Reading& later) {
  if (later.ticks <= earlier.ticks) return 0;
  return static_cast<double>(later.time - earlier.time) / static_cast<double>(later.ticks - earlier.ticks);
}

void TickClock::start() { first_ = previous_ = last_ = read(); }

void TickClock::advance() {
  previous_ = last_;
  last_ = read();
  earlierRate_ = rateBetween(first_, previous_);
  rate_ = rateBetween(previous_, last_);
}

}  // namespace render
