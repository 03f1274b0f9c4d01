// A perf event that ticks by one thread's CPU time. At each tick the kernel copies the thread's registers and stack to
// a ring, and sends us kWakeSignal. The thread is neither stopped nor signalled.
#pragma once

#include <linux/perf_event.h>

#include <functional>
#include <memory>
#include <span>

#include "descriptor.h"
#include "tracee.h"

struct Sample {
  // The thread's CPU time since the clock was opened.
  uint64_t time = 0;
  uint32_t cpu = 0;
  bool isInKernel = true;
  // Those of user mode; all 0 if they are not known.
  Registers registers{};
  // From the stack pointer up, to the first page that is not in memory.
  uint64_t stackAt = 0;
  std::span<const uint8_t> stack;
};

class CpuClock {
 public:
  // If the result is false, errno says why.
  CpuClock(pid_t tid, uint64_t period, uint32_t stackBytes);
  explicit operator bool() const { return static_cast<bool>(event_); }

  // Without that right, a tick in the kernel gives no sample, though its time is counted.
  bool seesKernel() const { return seesKernel_; }
  uint64_t time() const;
  uint64_t period() const { return period_; }
  // The next tick comes a whole period from now.
  void setPeriod(uint64_t period);

  // `bytes` is a power of two. Fails at the limit on locked memory. With no ring, all samples are lost.
  bool mapRing(size_t bytes);
  void unmapRing() { ring_.reset(); }
  bool hasRing() const { return ring_ != nullptr; }
  // Empties the ring. `onLoss` is called at each point where the kernel may have left samples out.
  void drain(const std::function<void(const Sample&)>& onSample, const std::function<void()>& onLoss);

 private:
  struct Unmap {
    size_t bytes;
    void operator()(perf_event_mmap_page* ring) const;
  };

  Descriptor event_;
  uint64_t period_;
  uint32_t stackBytes_;
  bool seesKernel_ = true;
  std::unique_ptr<perf_event_mmap_page, Unmap> ring_{nullptr, {0}};
};

// A record's size has 16 bits, and this many of its bytes are not the stack.
constexpr uint32_t kLargestSample = 1 << 16;
constexpr uint32_t kSampleHeadBytes = 512;
