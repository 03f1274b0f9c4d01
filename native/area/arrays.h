// Variables, and the roots, elements and statistics of arrays, as src/model/program/data-layout.ts lays them out. A
// target may have written anything in an area, so no value that is read there decides where a write goes, or how long a
// loop runs.
#pragma once

#include <algorithm>

#include "../vm/micro.h"

namespace area {

using vm::kWord;

// `SHARINGS` in src/model/program/data-layout.ts.
enum class Sharing : uint8_t { Locked, Constant, Sum, Thread };

struct Variable {
  Sharing sharing() const { return static_cast<Sharing>(sharingNumber); }

  uint64_t sharingNumber;
  uint64_t isStatistic;
  uint64_t root;
  uint64_t valueSize;
  uint64_t elements;
  uint64_t elementSize;
  uint64_t size;
  uint64_t hashBuckets;
  uint64_t keyCount;
  // A bit for each key that is a string. The last key, which is stored first, has the lowest.
  uint64_t stringKeys;
  // Its index in an `OwnSums::Row`, plus 1; or 0.
  uint64_t ownSum;
};

// Adds the shard's part of a sum to the area, and empties it.
void moveSum(const Variable& variable, uint8_t* shard, uint8_t* area);
// Links an array's elements anew, after a holder died halfway through a change. `base` is the microcode's address of
// that memory.
void relink(const Variable& variable, uint8_t* memory, uint64_t base);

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
