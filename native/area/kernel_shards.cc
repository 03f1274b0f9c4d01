#include "kernel_shards.h"

#include <cstring>
#include <memory>

namespace area {
namespace {

using vm::kDataBase;

// An array in the area, whose words hold the addresses that microcode has.
class Table {
 public:
  Table(const Variable& variable, uint8_t* area) : variable_(variable), area_(area) {}

  // The value of the element with these keys, which is added if need be. Null if there is no room for it.
  uint8_t* valueFor(const uint8_t* keys) {
    const uint64_t length = keysLength(variable_, keys);
    const uint64_t bucket = variable_.root + kBuckets + bucketOf(variable_, keys) * kWord;
    uint64_t element = elementIn(bucket);
    for (uint64_t left = variable_.size; element != 0 && left > 0; left--, element = elementIn(element + kChain)) {
      if (memcmp(keysOf(element), keys, length) == 0) return area_ + element + kValue;
    }
    element = allocate();
    if (element == 0) return nullptr;
    memset(area_ + element + kValue, 0, variable_.valueSize);
    memcpy(keysOf(element), keys, length);
    link(element, bucket);
    return area_ + element + kValue;
  }

 private:
  uint64_t& word(uint64_t at) { return *reinterpret_cast<uint64_t*>(area_ + at); }
  uint8_t* keysOf(uint64_t element) { return area_ + element + kValue + variable_.valueSize; }

  // The offset of the element that this word points at, or 0.
  uint64_t elementIn(uint64_t at) {
    const uint64_t offset = word(at) - kDataBase;
    return offset - variable_.elements <= (variable_.size - 1) * variable_.elementSize ? offset : 0;
  }

  uint64_t allocate() {
    if (const uint64_t element = elementIn(variable_.root + kFree); element != 0) {
      word(variable_.root + kFree) = word(element + kChain);
      return element;
    }
    uint64_t& used = word(variable_.root + kUsed);
    if (used >= variable_.size) return 0;
    word(variable_.elements + used * variable_.elementSize + kBirth) = 0;
    return variable_.elements + used++ * variable_.elementSize;
  }

  // As `create` in src/link/microcode/variables.ts does.
  void link(uint64_t element, uint64_t bucket) {
    const uint64_t root = variable_.root;
    word(element + kBirth) = ++word(root + kBirths);
    word(root + kCount)++;
    word(element + kChain) = word(bucket);
    word(element + kLink) = kDataBase + bucket;
    if (const uint64_t first = elementIn(bucket); first != 0) word(first + kLink) = kDataBase + element + kChain;
    word(bucket) = kDataBase + element;
    const uint64_t older = elementIn(root + kOlder);
    const uint64_t newest = older == 0 ? root : older;
    word(element + kOlder) = kDataBase + newest;
    word(element + kNewer) = kDataBase + root;
    word(newest + kNewer) = word(root + kOlder) = kDataBase + element;
  }

  const Variable& variable_;
  uint8_t* area_;
};

void emptyArray(const Variable& variable, uint8_t* memory) {
  if (usedElements(variable, memory) == 0) return;
  // The buckets go first, so that a reader that is killed here leaves none that points at an unused element.
  memset(memory + variable.root + kBuckets, 0, variable.hashBuckets * kWord);
  memset(memory + variable.root, 0, kBuckets);
}

}  // namespace

KernelShards::KernelShards(Area& area)
    : area_(area),
      described_(*reinterpret_cast<const Description*>(std::to_address(area.layout().variables().end()))) {}

Variable KernelShards::inShard(const Placement& placement) const {
  Variable variable = area_.layout().variables()[placement.variable];
  variable.root = placement.root;
  variable.elements = placement.elements;
  return variable;
}

bool KernelShards::gather() {
  if (described_.sums.count == 0) return true;
  auto* live = reinterpret_cast<uint64_t*>(area_.start() + described_.bankAt);
  const uint64_t bank = *live & 1;
  // The idle bank is empty, unless the last reader gave up or was killed.
  if (!drainBank(1 - bank) || !lockThreadShards()) return false;
  __atomic_store_n(live, 1 - bank, __ATOMIC_SEQ_CST);
  return drainBank(bank);
}

bool KernelShards::lockThreadShards() {
  if (described_.readsThreads == 0) return true;
  for (uint64_t number = 0; number < described_.threads.count; number++) {
    uint8_t* memory = shard(described_.threads, number);
    if (!area_.lock(memory)) return false;
    for (const Placement& placement : placements()) {
      if (placement.isFor(Sharing::Thread) && placement.hasLeftShards()) drain(placement, memory);
    }
  }
  return true;
}

bool KernelShards::drainBank(uint64_t bank) const {
  for (uint64_t number = 0; number < described_.sums.count; number++) {
    uint8_t* memory = shard(described_.sums, bank * described_.sums.count + number);
    // A hit that takes the lock from now on sees that this bank is idle, and changes nothing in it.
    if (auto& lock = *reinterpret_cast<LockHeader*>(memory); __atomic_load_n(&lock.word, __ATOMIC_SEQ_CST) != 0) {
      if (acquire(lock, area_.layout().waitMs, area_.onWait) == Taken::No) return false;
      release(lock);
    }
    for (const Placement& placement : placements()) {
      if (placement.isFor(Sharing::Sum)) drain(placement, memory);
    }
  }
  return true;
}

void KernelShards::drain(const Placement& placement, uint8_t* shard) const {
  uint8_t* area = area_.start();
  const Variable& whole = area_.layout().variables()[placement.variable];
  const Variable part = inShard(placement);
  if (whole.keyCount == 0) return moveValue(whole, shard + part.root, area + whole.root);
  const bool isSum = placement.isFor(Sharing::Sum);
  Table table(whole, area);
  for (uint64_t index = 0; index < usedElements(part, shard); index++) {
    uint8_t* element = shard + part.elements + index * part.elementSize;
    if (!isSum && vm::loadWord(element + kBirth) == 0) continue;
    uint8_t* total = table.valueFor(element + kValue + part.valueSize);
    if (total == nullptr) {
      reinterpret_cast<uint64_t*>(area + described_.lostAt)[placement.variable]++;
    } else if (isSum) {
      moveValue(whole, element + kValue, total);
    } else {
      memcpy(total, element + kValue, whole.valueSize);
    }
    memset(element + kValue, 0, part.valueSize);
  }
  emptyArray(part, shard);
}

void KernelShards::reset() const {
  if (described_.sums.count == 0) return;
  memset(area_.start() + described_.lostAt, 0, area_.layout().variableCount * kWord);
  for (uint64_t number = 0; number < described_.threads.count; number++) {
    for (const Placement& placement : placements()) {
      if (placement.isFor(Sharing::Thread)) emptyArray(inShard(placement), shard(described_.threads, number));
    }
  }
}

}  // namespace area
