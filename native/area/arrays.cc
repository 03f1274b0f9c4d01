#include "arrays.h"

#include <algorithm>
#include <cstring>
#include <vector>

namespace area {

void moveSum(const Variable& variable, uint8_t* shard, uint8_t* area) {
  if (variable.keyCount == 0) return moveValue(variable, shard + variable.root, area + variable.root);
  for (uint64_t index = usedElements(variable, area); index-- > 0;) {
    const uint64_t value = variable.elements + index * variable.elementSize + kValue;
    moveValue(variable, shard + value, area + value);
  }
}

// An element gets its birth number when its keys and value are complete, and loses it before it is reused. So those
// that have one are the array's contents.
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
    const uint64_t bucket = bucketOf(variable, memory + element + kValue + variable.valueSize);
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
