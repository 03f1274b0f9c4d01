#include "ring_reader.h"

#include <algorithm>

#include "../agent/ring.h"

namespace render {
namespace {

using vm::kWord;

// Where the next entry starts is known only from this one, so with no prefetch each would wait for the writer's cache.
constexpr size_t kPrefetchBytes = 1024;
constexpr size_t kCacheLine = 64;

// The high half of the entry's seal, or 0 if that is not of this position.
uint64_t sealOf(const uint8_t* entry, uint64_t position) {
  const uint64_t seal = __atomic_load_n(reinterpret_cast<const uint64_t*>(entry), __ATOMIC_ACQUIRE);
  const auto lowHalf = static_cast<uint32_t>(position / kWord);
  return static_cast<uint32_t>(seal) == lowHalf ? seal - lowHalf : 0;
}

void expand(const uint8_t* record, TickClock& clock, RecordHeader& header) {
  agent::ShortRecord kept{};
  memcpy(&kept, record, sizeof kept);
  header = {};
  header.load = kept.load;
  header.place = kept.place;
  header.pid = kept.pid;
  header.tid = kept.tid;
  header.sp = kept.sp;
  header.time = clock.timeOf(kept.ticks);
}

bool isSound(const RecordHeader& header, std::span<const uint32_t> placeCounts) {
  return header.kind <= vm::RecordKind::StackTrace && header.load < placeCounts.size() &&
         header.place < placeCounts[header.load];
}

}  // namespace

void takeEntries(Bytes entries, uint64_t position, size_t limit, std::span<const uint32_t> placeCounts,
                 TickClock& clock, RingBatch& batch) {
  size_t at = 0;
  size_t used = 0;
  size_t count = 0;
  while (at < limit && at + kWord + sizeof(RecordHeader) <= entries.size() && count < batch.offsets.size() &&
         used + sizeof(RecordHeader) <= batch.records.size()) {
    __builtin_prefetch(&entries[std::min(at + kPrefetchBytes, entries.size() - 1)]);
    __builtin_prefetch(&entries[std::min(at + kPrefetchBytes + kCacheLine, entries.size() - 1)]);
    const uint64_t seal = sealOf(&entries[at], position + at);
    const Bytes record = entries.subspan(at + kWord);
    auto& header = *reinterpret_cast<RecordHeader*>(&batch.records[used]);
    const bool isShort = seal == agent::Ring::kShortSeal;
    if (!isShort && seal != agent::Ring::kSeal) break;
    if (isShort) {
      expand(record.data(), clock, header);
    } else {
      memcpy(&header, record.data(), sizeof header);
    }
    // Keeps the compiler from reading the shared header again in place of our copy.
    asm volatile("" : "+m"(header));
    const size_t size = (sizeof header + header.length + kWord - 1) & ~(kWord - 1);
    if (size > record.size() || used + size > batch.records.size()) break;
    at += kWord + (isShort ? sizeof(agent::ShortRecord) : size);
    if (!isSound(header, placeCounts)) continue;
    const size_t dataBytes = size - sizeof header;
    if (dataBytes > 0) memcpy(&batch.records[used + sizeof header], &record[sizeof header], dataBytes);
    batch.offsets[count++] = used;
    used += size;
  }
  batch.count = count;
  batch.ringBytes = at;
}

}  // namespace render
