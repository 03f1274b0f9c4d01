#include "upkeep.h"

#include <algorithm>
#include <cstring>
#include <vector>

#include "../vm/micro.h"

namespace area {
namespace {

using vm::kWord;

// An array's root starts as an element does, since it is a part of their ring by age.
enum Offset : uint8_t { kOlder = 0, kNewer = 8 };
enum RootOffset : uint8_t { kCount = 16, kFree = 24, kUsed = 32, kBuckets = 48 };
enum ElementOffset : uint8_t { kChain = 16, kLink = 24, kBirth = 32, kValue = 48 };
enum StatisticWord : uint8_t { kSamples, kSum, kMin, kMax };

uint64_t usedElements(const Variable& variable, const uint8_t* memory) {
  return std::min(vm::loadWord(memory + variable.root + kUsed), variable.size);
}

void moveValue(const Variable& variable, uint8_t* from, uint8_t* into) {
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

uint64_t keysLength(const Variable& variable, const uint8_t* keys) {
  const uint64_t room = variable.elementSize - kValue - variable.valueSize;
  uint64_t length = 0;
  for (uint64_t key = 0; key < variable.keyCount && length + kWord <= room; key++) {
    const bool isString = (variable.stringKeys >> key & 1) != 0;
    length += kWord + (isString ? std::min(vm::loadWord(keys + length), room) : 0);
  }
  return std::min(length, room);
}

}  // namespace

void moveSum(const Variable& variable, uint8_t* shard, uint8_t* area) {
  if (variable.keyCount == 0) return moveValue(variable, shard + variable.root, area + variable.root);
  for (uint64_t index = usedElements(variable, area); index-- > 0;) {
    const uint64_t value = variable.elements + index * variable.elementSize + kValue;
    moveValue(variable, shard + value, area + value);
  }
}

// An element gets its birth when its keys and value are there, and loses it before it is used again.
void relink(const Variable& variable, uint8_t* memory, uint64_t base) {
  if (variable.keyCount == 0) return;
  const auto store = [&](uint64_t at, uint64_t word) { vm::storeWord(memory + at, word); };
  std::vector<std::pair<uint64_t, uint64_t>> byBirth;
  uint64_t firstFree = 0;
  for (uint64_t index = usedElements(variable, memory); index-- > 0;) {
    const uint64_t element = variable.elements + index * variable.elementSize;
    if (const uint64_t birth = vm::loadWord(memory + element + kBirth); birth != 0) {
      byBirth.emplace_back(birth, element);
    } else {
      store(element + kChain, firstFree);
      firstFree = base + element;
    }
  }
  std::ranges::sort(byBirth);
  std::vector<uint64_t> buckets(variable.hashBuckets);
  uint64_t newest = variable.root;
  for (const auto& [birth, element] : byBirth) {
    const uint8_t* keys = memory + element + kValue + variable.valueSize;
    const uint64_t bucket = vm::hashBytes(keys, keysLength(variable, keys)) / kWord % variable.hashBuckets;
    store(element + kChain, buckets[bucket]);
    store(element + kLink, base + variable.root + kBuckets + bucket * kWord);
    if (buckets[bucket] != 0) store(buckets[bucket] - base + kLink, base + element + kChain);
    buckets[bucket] = base + element;
    store(element + kOlder, base + newest);
    store(newest + kNewer, base + element);
    newest = element;
  }
  store(newest + kNewer, base + variable.root);
  store(variable.root + kOlder, base + newest);
  store(variable.root + kCount, byBirth.size());
  store(variable.root + kFree, firstFree);
  for (uint64_t bucket = 0; bucket < buckets.size(); bucket++) {
    store(variable.root + kBuckets + bucket * kWord, buckets[bucket]);
  }
}

}  // namespace area
