// Turns the processor's time-stamp counter into the monotonic clock's nanoseconds.
#pragma once

#include <algorithm>
#include <cstdint>

namespace render {

// It reads both clocks whenever a count is newer than its last reading, and interpolates between the last two. So it
// follows the kernel's corrections, and needs no rate to be known.
class TickClock {
 public:
  void start();

  // `ticks` may be any number, since a target wrote it.
  uint64_t timeOf(uint64_t ticks) {
    if (ticks > last_.ticks) advance();
    const auto since = static_cast<int64_t>(std::min(std::max(ticks, first_.ticks), last_.ticks) - previous_.ticks);
    return previous_.time + static_cast<int64_t>(static_cast<double>(since) * (since < 0 ? earlierRate_ : rate_));
  }

 private:
  struct Reading {
    uint64_t ticks;
    uint64_t time;
  };

  static Reading read();
  static double rateBetween(const Reading& earlier, const Reading& later);
  void advance();

  Reading first_{};
  Reading previous_{};
  Reading last_{};
  // Nanoseconds for a tick, before and after `previous_`.
  double earlierRate_ = 0;
  double rate_ = 0;
};

}  // namespace render
