// The bytes of one record while a handler writes them.
#pragma once

#include "bytes.h"
#include "program.h"

namespace vm {

constexpr uint32_t kPrefixBytes = 3;
// What `log backtrace` appends: a prefix and one byte. The frames are put in when the record has left the ring.
constexpr uint32_t kPlaceholderBytes = 4;
constexpr uint8_t kNoFramesYet = 0xb1;

// Callers check `room` before they append.
class Log {
 public:
  // `written` bytes are there already.
  void reset(uint64_t limit, uint64_t written = 0) {
    limit_ = static_cast<uint32_t>(limit);
    end_ = furthest_ = static_cast<uint32_t>(written);
  }

  const uint8_t* data() const { return bytes_; }
  uint8_t* data() { return bytes_; }
  uint32_t limit() const { return limit_; }
  uint32_t end() const { return end_; }
  uint32_t room() const { return limit_ - end_; }

  void append(uint64_t value, uint32_t count) {
    storeBytes(bytes_ + end_, value, count);
    advance(count);
  }

  void appendBytes(const uint8_t* from, uint64_t count) {
    copyBytes(bytes_ + end_, from, count);
    advance(count);
  }

  template <typename Token>
  void appendPrefix(Token token, uint64_t count) {
    append(static_cast<uint8_t>(token) | count << 8, kPrefixBytes);
  }

  void setCount(uint64_t prefixAt, uint32_t count) { storeBytes(bytes_ + prefixAt + 1, count, 2); }

  // The end may not move past what this hit has written, since those bytes are left from another hit.
  bool moveEnd(uint64_t position) {
    if (position > furthest_) return false;
    end_ = static_cast<uint32_t>(position);
    return true;
  }

 private:
  void advance(uint64_t count) {
    end_ += count;
    if (end_ > furthest_) furthest_ = end_;
  }

  uint32_t limit_;
  uint32_t end_;
  uint32_t furthest_;
  uint8_t bytes_[kMaxBytes];
};

}  // namespace vm
