// A data area's lock, for a holder in user space. src/plan/micro.ts has the fields of its word, and
// src/ebpf/micro/lock.ts is the other side.
#pragma once

#include <cstdint>

namespace area {

class Lock {
 public:
  // The lock is the area's first word.
  Lock(void* area, uint64_t waitMs) : word_(static_cast<uint64_t*>(area)), waitMs_(waitMs) {}

  // False if a live holder has kept it for ten times `waitMs`: we can sleep, so we are more patient than eBPF.
  bool acquire();
  void release();

 private:
  bool tryTaking(uint64_t seen);
  void hurry();
  void relax();

  uint64_t* const word_;
  const uint64_t waitMs_;
  bool mayHurry_ = true;
  int oldPolicy_ = -1;
};

}  // namespace area
