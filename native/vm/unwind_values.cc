// A stack as a handler's value: its text, or one of its addresses.
#include "bytes.h"
#include "host.h"
#include "micro.h"
#include "unwind_rules.h"

namespace vm {
namespace {

constexpr uint64_t kMostFrames = 512;
// STACK_HASH_DEPTH in src/model/plan/micro.ts.
constexpr uint64_t kHashDepth = 1 << 16;
// "0x", four digits and a space. No code lies in the first page.
constexpr uint64_t kShortestFrameText = 7;
constexpr uint64_t kLongestFrameText = 2 + 2 * kWord;
constexpr uint64_t kEachByte = 0x0101010101010101;

// Eight hexadecimal digits, as they lie in memory.
uint64_t digitsOf(uint32_t value) {
  uint64_t spread = value;
  spread = (spread | spread << 16) & 0x0000ffff0000ffff;
  spread = (spread | spread << 8) & 0x00ff00ff00ff00ff;
  spread = (spread | spread << 4) & 0x0f * kEachByte;
  const uint64_t letters = (spread + 6 * kEachByte) >> 4 & kEachByte;
  return __builtin_bswap64(spread + '0' * kEachByte + letters * ('a' - '0' - 10));
}

// Writes kLongestFrameText bytes, of which those after the digits mean nothing.
void writeAddress(uint8_t* into, uint64_t address, uint32_t digits) {
  const uint64_t aligned = address << (64 - 4 * digits);
  into[0] = '0';
  into[1] = 'x';
  storeWord(into + 2, digitsOf(aligned >> 32));
  storeWord(into + 2 + kWord, digitsOf(aligned));
}

// The marks are those of src/output/backtrace/stack-text.ts. One that has no room takes the place of the last address.
uint64_t appendMark(uint8_t* text, uint64_t length, uint64_t room, bool isFull) {
  if (length > 0 && length + 2 > room) {
    length--;
    while (length > 0 && text[length] != ' ') length--;
    isFull = true;
  }
  if (length > 0) text[length++] = ' ';
  if (length < room) text[length++] = isFull ? '+' : '?';
  return length;
}

}  // namespace

uint64_t writeUserStack(Host& host, uint8_t* into, uint64_t room, bool isAtCall) {
  // Unwinding one frame more tells whether the stack goes on.
  uint64_t addresses[kMostFrames + 1];
  const uint64_t fitting = (room + 1) / kShortestFrameText;
  const uint32_t most = fitting < kMostFrames ? fitting : kMostFrames;
  const uint32_t count = host.userStack(addresses, most + 1, isAtCall);
  uint64_t length = 0;
  for (uint32_t index = 0; index < count; index++) {
    if (addresses[index] == kLostFrames) return appendMark(into, length, room, false);
    const uint32_t digits = 16 - __builtin_clzll(addresses[index] | 1) / 4;
    const uint64_t start = index == 0 ? 0 : length + 1;
    if (index == most || start + 2 + digits > room) return appendMark(into, length, room, true);
    if (index > 0) into[length] = ' ';
    if (start + kLongestFrameText <= room) {
      writeAddress(into + start, addresses[index], digits);
    } else {
      uint8_t last[kLongestFrameText];
      writeAddress(last, addresses[index], digits);
      // The second limit always holds. It is there for the analyzer, which cannot bound `digits`.
      for (uint32_t at = 0; at < 2 + digits && at < sizeof last; at++) into[start + at] = last[at];
    }
    length = start + 2 + digits;
  }
  return length;
}

uint64_t userFrame(Host& host, uint64_t depth, bool isAtCall) {
  uint64_t addresses[kMostFrames];
  if (depth == kHashDepth) {
    const uint32_t count = host.userStack(addresses, kMostFrames, isAtCall);
    uint64_t hash = 0;
    for (uint32_t index = 0; index < count; index++) hash = mixHash(hash, addresses[index]);
    return hash;
  }
  if (depth >= kMostFrames || host.userStack(addresses, depth + 1, isAtCall) <= depth) return 0;
  return addresses[depth] == kLostFrames ? 0 : addresses[depth];
}

}  // namespace vm
