// Little-endian bytes at any alignment, with no library.
#pragma once

#include <stdint.h>

namespace vm {

constexpr uint32_t kWord = 8;
constexpr uint64_t kPageSize = 4096;

inline uint64_t loadWord(const uint8_t* from) {
  uint64_t word = 0;
  __builtin_memcpy(&word, from, kWord);
  return word;
}

inline void storeWord(uint8_t* into, uint64_t word) { __builtin_memcpy(into, &word, kWord); }

inline uint64_t loadBytes(const uint8_t* from, uint32_t count) {
  uint64_t value = 0;
  for (uint32_t i = 0; i < count; i++) value |= uint64_t{from[i]} << (8 * i);
  return value;
}

inline void storeBytes(uint8_t* into, uint64_t value, uint32_t count) {
  if (count == kWord) return storeWord(into, value);
  for (uint32_t i = 0; i < count; i++) into[i] = static_cast<uint8_t>(value >> (8 * i));
}

inline void copyBytes(uint8_t* into, const uint8_t* from, uint64_t length) {
  uint64_t done = 0;
  for (; done + kWord <= length; done += kWord) storeWord(into + done, loadWord(from + done));
  for (; done < length; done++) into[done] = from[done];
}

}  // namespace vm
