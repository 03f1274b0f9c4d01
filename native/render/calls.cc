#include "calls.h"

#include "../vm/record_header.h"

namespace render {
namespace {

constexpr uint64_t kNewThread = 1;
constexpr uint64_t kKnownThread = 2;
constexpr size_t kLongestEvent = 64;
// Enough to tell the frames of a thread apart, and a JavaScript number holds them.
constexpr uint64_t kStackMask = (uint64_t{1} << 48) - 1;

uint8_t* put(uint8_t* into, uint64_t value) {
  for (; value >= 128; value >>= 7) *into++ = value | 128;
  *into = value;
  return into + 1;
}

// The low bit is the sign.
uint8_t* putChange(uint8_t* into, uint64_t& last, uint64_t value) {
  const uint64_t change = value < last ? (last - value) << 1 | 1 : (value - last) << 1;
  last = value;
  return put(into, change);
}

}  // namespace

size_t packCalls(Bytes records, std::span<const uint32_t> offsets, const CallPlaces& places, CallBlockState& state,
                 std::span<uint8_t> block) {
  const CallPlaces own = places;
  size_t end = state.end;
  size_t done = 0;
  for (const size_t offset : offsets) {
    if (offset + sizeof(RecordHeader) > records.size() || end + kLongestEvent > block.size()) break;
    RecordHeader header{};
    memcpy(&header, &records[offset], sizeof header);
    const uint32_t place = header.place;
    if (header.load != own.load || header.length != 0 || place >= own.codes.size() || own.codes[place] == 0) break;
    uint8_t* into = &block[end];
    CallBlockState::Thread& thread = state.threads[header.tid % CallBlockState::kThreads];
    if (thread.ordinal == 0 || thread.tid != header.tid || thread.pid != header.pid) {
      thread = {header.pid, header.tid, ++state.threadCount, 0, 0};
      into = put(put(put(into, kNewThread), header.pid), header.tid);
    } else if (thread.ordinal != state.currentOrdinal) {
      into = put(put(into, kKnownThread), thread.ordinal - 1);
    }
    state.currentOrdinal = thread.ordinal;
    into = putChange(put(into, own.codes[place]), thread.time, header.time);
    end = putChange(into, thread.sp, header.sp & kStackMask) - block.data();
    own.counts[place]++;
    done++;
  }
  state.end = end;
  return done;
}

}  // namespace render
