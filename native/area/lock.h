// Taking a lock of a data area in one of our own processes.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <functional>

#include "lock_word.h"

namespace area {

enum class Taken : uint8_t { No, Free, FromDeadHolder };

// Called again and again while the holder is waited for.
using OnWait = std::function<void(pid_t holder)>;

// Gives up if a live holder keeps the lock for `kWaitFactor` times `waitMs`.
Taken acquire(LockHeader& lock, uint64_t waitMs, const OnWait& onWait);
// Waits `waitMs` for a holder that may be finishing, and then takes the lock even if it is held.
Taken seize(LockHeader& lock, uint64_t waitMs);

// Gives a lock's holder real-time priority. An eBPF hit cannot wait for a holder that its own thread has preempted, so
// no ordinary thread may preempt one.
class Priority {
 public:
  void raise();
  void restore();

 private:
  bool mayRaise_ = true;
  int oldPolicy_ = -1;
};

}  // namespace area
