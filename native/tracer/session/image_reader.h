// Reads what src/engine/process/image.ts writes.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

class ImageReader {
 public:
  explicit ImageReader(const void* image) : next_(static_cast<const uint64_t*>(image)) {}

  uint64_t word() { return *next_++; }

  std::span<const uint8_t> bytes() {
    const uint64_t length = word();
    const auto* start = reinterpret_cast<const uint8_t*>(next_);
    next_ += (length + 7) / 8;
    return {start, length};
  }

  template <typename Read>
  auto list(Read read) {
    std::vector<decltype(read())> items;
    for (uint64_t left = word(); left > 0; left--) items.push_back(read());
    return items;
  }

 private:
  const uint64_t* next_;
};
