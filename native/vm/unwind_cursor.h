// Reads the encodings of DWARF from the target's memory.
#pragma once

#include "unwind.h"

namespace vm {

// After a read that fails, it gives zeros, and `hasFailed` says so.
class Cursor {
 public:
  Cursor(StackSource& source, uint32_t wordBytes, uint64_t address)
      : at(address), source_(source), wordBytes_(wordBytes) {}

  uint8_t byte() {
    const uint64_t chunk = at & ~(kChunkBytes - 1);
    if (chunk != chunkAt_ && !hasFailed) hasFailed = !source_.read(chunk, chunk_, kChunkBytes);
    chunkAt_ = chunk;
    const uint64_t offset = at++ - chunk;
    return hasFailed ? 0 : chunk_[offset];
  }

  uint64_t fixed(uint32_t bytes) {
    uint64_t value = 0;
    for (uint32_t index = 0; index < bytes; index++) value |= uint64_t{byte()} << (8 * index);
    return value;
  }

  uint64_t signedFixed(uint32_t bytes) { return extendSign(fixed(bytes), 8 * bytes); }
  uint64_t leb() { return leb128(false); }
  uint64_t signedLeb() { return leb128(true); }

  // The number in a DW_EH_PE_* encoding, without its base.
  uint64_t encoded(uint8_t encoding) {
    const bool isSigned = (encoding & 8) != 0;
    const uint32_t form = encoding & 7;
    if (form == 1) return leb128(isSigned);
    if (form > 4) return fail();
    const uint32_t bytes = form == 0 ? wordBytes_ : 1U << (form - 1);
    return isSigned ? signedFixed(bytes) : fixed(bytes);
  }

  // An absolute address, or one that is relative to its own place.
  uint64_t pointer(uint8_t encoding) {
    constexpr uint8_t kPcRelative = 0x10;
    const uint8_t base = encoding & 0xf0;
    if (base != 0 && base != kPcRelative) return fail();
    const uint64_t from = base == 0 ? 0 : at;
    return cutToWord(from + encoded(encoding));
  }

  uint64_t cutToWord(uint64_t value) const { return wordBytes_ == 8 ? value : static_cast<uint32_t>(value); }

  uint64_t fail() {
    hasFailed = true;
    return 0;
  }

  static uint64_t extendSign(uint64_t value, uint32_t bits) {
    const uint64_t sign = uint64_t{1} << ((bits - 1) % 64);
    return (value ^ sign) - sign;
  }

  uint64_t at;
  bool hasFailed = false;

 private:
  static constexpr uint64_t kChunkBytes = 64;

  uint64_t leb128(bool isSigned) {
    uint64_t value = 0;
    for (uint32_t shift = 0; shift < 64; shift += 7) {
      const uint8_t next = byte();
      value |= uint64_t{next & 0x7fU} << shift;
      if (next < 0x80) return isSigned && shift + 7 < 64 ? extendSign(value, shift + 7) : value;
    }
    return fail();
  }

  StackSource& source_;
  const uint32_t wordBytes_;
  // 1 stands for no chunk, since chunks are aligned.
  uint64_t chunkAt_ = 1;
  uint8_t chunk_[kChunkBytes] = {};
};

}  // namespace vm
