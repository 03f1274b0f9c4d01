// Taking a lock of a data area in one of our own processes.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <functional>

#include "lock_word.h"

namespace area {

enum class Taken : uint8_t { No, Free, FromTheDead };

// Called again and again while the holder is waited for.
using OnWait = std::function<void(pid_t holder)>;

// It gives up if a live holder keeps the lock for `kPatience` times `waitMs`.
Taken acquire(LockHeader& lock, uint64_t waitMs, const OnWait& onWait);
// Waits for a holder that may be finishing, and then takes the lock whatever it says.
Taken seize(LockHeader& lock, uint64_t waitMs);

// A hit in the kernel cannot wait for a holder that it has displaced, so no ordinary thread may displace a holder.
class Priority {
 public:
  void raise();
  void restore();

 private:
  bool mayRaise_ = true;
  int oldPolicy_ = -1;
};

}  // namespace area
