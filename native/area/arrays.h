// The roots, elements and statistics of src/program/data-layout.ts.
#pragma once

#include <algorithm>

#include "../vm/micro.h"
#include "upkeep.h"

namespace area {

using vm::kWord;

// An array's root starts as an element does, since it is a part of their ring by age.
enum Offset : uint8_t { kOlder = 0, kNewer = 8 };
enum RootOffset : uint8_t { kCount = 16, kFree = 24, kUsed = 32, kBirths = 40, kBuckets = 48 };
enum ElementOffset : uint8_t { kChain = 16, kLink = 24, kBirth = 32, kValue = 48 };
enum StatisticWord : uint8_t { kSamples, kSum, kMin, kMax };

inline uint64_t usedElements(const Variable& variable, const uint8_t* memory) {
  return std::min(vm::loadWord(memory + variable.root + kUsed), variable.size);
}

inline void moveValue(const Variable& variable, uint8_t* from, uint8_t* into) {
  auto* part = reinterpret_cast<uint64_t*>(from);
  auto* total = reinterpret_cast<uint64_t*>(into);
  if (part[kSamples] == 0) return;
  const bool isFirst = total[kSamples] == 0;
  for (uint64_t word = 0; word < variable.valueSize / kWord; word++) {
    const bool isLower = static_cast<int64_t>(part[word]) < static_cast<int64_t>(total[word]);
    if (variable.isStatistic == 0 || (word != kMin && word != kMax)) {
      total[word] += part[word];
    } else if (isFirst || isLower == (word == kMin)) {
      total[word] = part[word];
    }
    part[word] = 0;
  }
}

inline uint64_t keysLength(const Variable& variable, const uint8_t* keys) {
  const uint64_t room = variable.elementSize - kValue - variable.valueSize;
  uint64_t length = 0;
  for (uint64_t key = 0; key < variable.keyCount && length + kWord <= room; key++) {
    const bool isString = (variable.stringKeys >> key & 1) != 0;
    length += kWord + (isString ? std::min(vm::loadWord(keys + length), room) : 0);
  }
  return std::min(length, room);
}

inline uint64_t bucketOf(const Variable& variable, const uint8_t* keys) {
  return vm::hashBytes(keys, keysLength(variable, keys)) / kWord % variable.hashBuckets;
}

}  // namespace area
