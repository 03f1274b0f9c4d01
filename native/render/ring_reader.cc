#include "ring_reader.h"

#include <algorithm>

#include "../agent/ring.h"

namespace render {
namespace {

using vm::kWord;

// Where the next entry starts is known only from this one, so with no prefetch each would wait for the writer's cache.
constexpr size_t kPrefetchBytes = 1024;
constexpr size_t kCacheLine = 64;

bool isSealed(const uint8_t* entry, uint64_t position) {
  const uint64_t seal = __atomic_load_n(reinterpret_cast<const uint64_t*>(entry), __ATOMIC_ACQUIRE);
  return seal == (agent::Ring::kSeal | static_cast<uint32_t>(position / kWord));
}

bool isSound(const RecordHeader& header, std::span<const uint32_t> placeCounts) {
  return header.kind <= vm::RecordKind::StackTrace && header.load < placeCounts.size() &&
         header.place < placeCounts[header.load];
}

}  // namespace

void takeEntries(Bytes entries, uint64_t position, size_t limit, std::span<const uint32_t> placeCounts,
                 RingBatch& batch) {
  size_t at = 0;
  size_t used = 0;
  size_t count = 0;
  while (at < limit && at + kWord + sizeof(RecordHeader) <= entries.size() && isSealed(&entries[at], position + at)) {
    __builtin_prefetch(&entries[std::min(at + kPrefetchBytes, entries.size() - 1)]);
    __builtin_prefetch(&entries[std::min(at + kPrefetchBytes + kCacheLine, entries.size() - 1)]);
    const Bytes record = entries.subspan(at + kWord);
    RecordHeader header{};
    memcpy(&header, record.data(), sizeof header);
    // Keeps the compiler from reading the shared header again in place of our copy.
    asm volatile("" : "+m"(header));
    const size_t size = (sizeof header + header.length + kWord - 1) & ~(kWord - 1);
    if (size > record.size() || used + size > batch.records.size() || count == batch.offsets.size()) break;
    at += kWord + size;
    if (!isSound(header, placeCounts)) continue;
    memcpy(&batch.records[used], &header, sizeof header);
    memcpy(batch.records.data() + used + sizeof header, record.data() + sizeof header, size - sizeof header);
    batch.offsets[count++] = used;
    used += size;
  }
  batch.count = count;
  batch.ringBytes = at;
}

}  // namespace render
