// A program's flight recorder, in the memory that the targets share. Agents and the tracer keep records in it, and the
// tracer takes them out.
#pragma once

#include "ring.h"

namespace agent {

struct Recorder {
  struct Head {
    // The number of the latest record, counted from 1.
    alignas(64) uint64_t latest;
    // A handler has run `flush`. Until the tracer has done the flush, agents send their records through it.
    alignas(64) uint64_t isFrozen;
  };

  // A slot is a stamp and a record. The stamp is 0, the record's number, or this while someone copies it.
  static constexpr uint64_t kInUse = ~uint64_t{0};

  uint64_t* stampOf(uint64_t number) const {
    return reinterpret_cast<uint64_t*>(reinterpret_cast<uint8_t*>(head + 1) + number % slotCount * slotBytes);
  }

  // Gives the record's number. If other writers have gone round the ring meanwhile, this record is dropped, and counts
  // as overwritten.
  uint64_t keep(const RecordHeader& header, const uint8_t* data) const {
    const uint64_t number = __atomic_add_fetch(&head->latest, 1, __ATOMIC_RELAXED);
    uint64_t* stamp = stampOf(number);
    uint64_t seen = __atomic_load_n(stamp, __ATOMIC_RELAXED);
    if (seen < number && __atomic_compare_exchange_n(stamp, &seen, kInUse, false, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED)) {
      copyRecord(reinterpret_cast<uint8_t*>(stamp + 1), header, data);
      __atomic_store_n(stamp, number, __ATOMIC_RELEASE);
    }
    return number;
  }

  bool isFrozen() const { return __atomic_load_n(&head->isFrozen, __ATOMIC_RELAXED) != 0; }
  void setFrozen(bool frozen) const { __atomic_store_n(&head->isFrozen, frozen, __ATOMIC_RELAXED); }

  Head* head;
  uint64_t slotCount;
  uint64_t slotBytes;
};

}  // namespace agent
