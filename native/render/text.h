#pragma once

#include <array>
#include <charconv>
#include <cstdint>
#include <cstring>
#include <span>
#include <string_view>

namespace render {

using Bytes = std::span<const uint8_t>;

constexpr bool isPrintable(uint8_t byte) { return byte >= ' ' && byte <= '~'; }

// Text being written. The caller must make sure that the buffer has room.
class Text {
 public:
  explicit Text(char* start) : end_(start) {}

  char* end() const { return end_; }

  void put(char character) { *end_++ = character; }

  void put(const void* from, size_t count) {
    memcpy(end_, from, count);
    end_ += count;
  }

  void put(std::string_view text) { put(text.data(), text.size()); }

  void decimal(uint64_t value) {
    if (value < 10) return put(static_cast<char>('0' + value));
    end_ = std::to_chars(end_, end_ + kLongestDecimal, value).ptr;
  }

  void hex(uint64_t value, int leastDigits);
  void hexBytes(Bytes bytes);
  void dump(Bytes bytes);
  // A process's name, with `\xNN` for what could forge a field or a line.
  void name(Bytes bytes);
  // The same within the quotes of JSON, where UTF-8 stays as it is.
  void jsonName(Bytes bytes);
  // ISO 8601, in UTC.
  void wallTime(uint64_t micros);

 private:
  static constexpr int kLongestDecimal = 20;

  char* end_;
};

}  // namespace render
