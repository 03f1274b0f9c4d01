// The ring that the agents of all probed processes write their records to. src/engine/process/agent-ring.ts reads it.
// Any of those processes can write anything here, so no value that is read decides where a write goes.
#pragma once

#include "../vm/bytes.h"
#include "../vm/record_header.h"

namespace agent {

constexpr uint32_t kMaxWriters = 1 << 16;

struct Writer {
  // One more than the ring position that the thread last tried to reserve. If no writer names an unfinished entry, its
  // writer has died.
  uint64_t at;
  // The thread has rung the doorbell.
  uint32_t isAsking;
};

// The start of the memory that the targets share with us.
struct SharedMemory {
  // The tracer's id, as a robust futex: when it dies, the kernel sets FUTEX_OWNER_DIED, and hits skip the handlers.
  alignas(64) uint32_t tracer;
  // A futex, which a thread changes when it has a request for the tracer.
  uint32_t doorbell;
  alignas(64) uint64_t head;
  alignas(64) uint64_t tail;
  // A small shared memory has only the first groups of 1024.
  alignas(64) Writer writers[kMaxWriters];

  // Spreads the writers, so that within a group of 1024 only those 256 apart share a cache line.
  Writer& writer(uint32_t number) { return writers[(number & ~1023U) | (number & 255) << 2 | (number >> 8 & 3)]; }
};

inline void copyRecord(uint8_t* into, const RecordHeader& header, const uint8_t* data) {
  __builtin_memcpy(into, &header, sizeof header);
  vm::copyBytes(into + sizeof header, data, header.length);
}

// All that is kept of a record with no data, in a run that asks for that. entry.cc writes it.
struct ShortRecord {
  // The processor's time-stamp counter, which is read in less than half the time of the clock.
  uint64_t ticks;
  uint64_t sp;
  uint32_t load;
  uint32_t place;
  uint32_t pid;
  uint32_t tid;
};

// An entry is a seal and a record, padded to a word. One that starts near the end runs on into spare room.
struct Ring {
  // The seal is written last, with the entry's position in its low half. It says that the entry is whole.
  static constexpr uint64_t kSeal = uint64_t{0x64707273} << 32;
  static constexpr uint64_t kShortSeal = uint64_t{0x64707274} << 32;

  // The last eighth is for the records of threads that cannot wait for the reader.
  bool isNearlyFull(const SharedMemory& sharedMemory) const {
    const uint64_t head = __atomic_load_n(&sharedMemory.head, __ATOMIC_RELAXED);
    const auto used = static_cast<int64_t>(head - __atomic_load_n(&sharedMemory.tail, __ATOMIC_RELAXED));
    return used > static_cast<int64_t>(size - size / 8);
  }

  // A record for which there is no room is left out.
  void put(SharedMemory& sharedMemory, uint32_t writer, const RecordHeader& header, const uint8_t* data) const {
    const uint64_t length = (vm::kWord + sizeof header + header.length + 7) & ~uint64_t{7};
    uint64_t& intent = sharedMemory.writer(writer).at;
    uint64_t head = __atomic_load_n(&sharedMemory.head, __ATOMIC_RELAXED);
    do {
      const auto used = static_cast<int64_t>(head + length - __atomic_load_n(&sharedMemory.tail, __ATOMIC_ACQUIRE));
      const bool fits = used <= static_cast<int64_t>(size);
      __atomic_store_n(&intent, fits ? head + 1 : 0, __ATOMIC_RELEASE);
      if (!fits) return;
    } while (!__atomic_compare_exchange_n(&sharedMemory.head, &head, head + length, false, __ATOMIC_ACQ_REL,
                                          __ATOMIC_RELAXED));
    uint8_t* entry = bytes + (head & (size - vm::kWord));
    // Read first: a page fault for reading maps the neighbouring pages too, and one for writing does not.
    [[maybe_unused]] const uint8_t last = *static_cast<volatile uint8_t*>(entry + length - 1);
    copyRecord(entry + vm::kWord, header, data);
    __atomic_store_n(reinterpret_cast<uint64_t*>(entry), kSeal | static_cast<uint32_t>(head / vm::kWord),
                     __ATOMIC_RELEASE);
  }

  // Null in a process that has no room for it.
  uint8_t* bytes;
  // A power of two.
  uint64_t size;
};

}  // namespace agent
