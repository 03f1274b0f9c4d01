#include "area.h"

#include <algorithm>
#include <utility>

#include "../vm/micro.h"
#include "kernel_shards.h"

namespace area {
namespace {

// A limit, since a target that overwrites its own sums could keep them changing for ever.
constexpr int kMostPasses = 100;

LockHeader& lockOf(uint8_t* memory) { return *reinterpret_cast<LockHeader*>(memory); }

}  // namespace

std::vector<uint8_t*> Area::memories() const {
  std::vector<uint8_t*> all(layout_.shardCount + 1, start_);
  for (uint64_t number = 0; number < layout_.shardCount; number++) all[number] = shard(number);
  return all;
}

bool Area::lock(uint8_t* memory) {
  priority_.raise();
  const Taken taken = acquire(lockOf(memory), layout_.waitMs, onWait);
  if (taken == Taken::FromDeadHolder) repair(memory);
  if (taken != Taken::No) held_.push_back(memory);
  if (held_.empty()) priority_.restore();
  return taken != Taken::No;
}

bool Area::lockAll() {
  const std::vector<uint8_t*> all = memories();
  if (!std::ranges::all_of(all, [&](uint8_t* memory) { return lock(memory); }) || !KernelShards(*this).gather()) {
    unlock();
    return false;
  }
  for (uint8_t* memory : all) {
    if (memory == start_ || lockOf(memory).isUsed == 0) continue;
    for (const Variable& variable : layout_.variables()) {
      if (variable.sharing() == Sharing::Sum) moveSum(variable, memory, start_);
    }
  }
  // Once a pass finds nothing new, no addition is counted without those that came before it.
  for (int passes = 0; layout_.shardCount != 0 && passes < kMostPasses && gatherOwnSums(); passes++) continue;
  return true;
}

bool Area::gatherOwnSums() const {
  auto& table = *reinterpret_cast<OwnSums*>(start_ + layout_.ownSumsAt());
  const std::span rows(table.rows, std::min(__atomic_load_n(&table.usedRows, __ATOMIC_RELAXED), OwnSums::kRows));
  bool isNews = false;
  for (const Variable& variable : layout_.variables()) {
    if (variable.ownSum == 0) continue;
    for (OwnSums::Row& row : rows) {
      const uint64_t added = __atomic_load_n(&row.added[variable.ownSum - 1], __ATOMIC_ACQUIRE);
      uint64_t& gathered = row.gathered[variable.ownSum - 1];
      if (added == gathered) continue;
      *reinterpret_cast<uint64_t*>(start_ + variable.root) += added - std::exchange(gathered, added);
      isNews = true;
    }
  }
  return isNews;
}

void Area::unlock() {
  for (; !held_.empty(); held_.pop_back()) release(lockOf(held_.back()));
  priority_.restore();
}

// Constant arrays are skipped: other threads may be reading one without the area's lock, and no hit leaves one half
// changed.
void Area::repair(uint8_t* memory) const {
  const bool isShard = memory != start_;
  for (const Variable& variable : layout_.variables()) {
    if (variable.sharing() == Sharing::Constant || (variable.sharing() == Sharing::Thread) != isShard) continue;
    relink(variable, memory, isShard ? vm::kShardBase : vm::kDataBase);
  }
}

std::vector<uint8_t*> Area::memoriesLockedBy(pid_t thread) const {
  std::vector<uint8_t*> locked{start_};
  if (layout_.shardCount != 0) locked.push_back(shardOf(thread));
  std::erase_if(locked, [&](uint8_t* memory) {
    return __atomic_load_n(&lockOf(memory).word, __ATOMIC_ACQUIRE) != wordOfHolder(thread);
  });
  return locked;
}

bool Area::isLockedBy(pid_t thread) const { return !memoriesLockedBy(thread).empty(); }

void Area::releaseLocksOf(pid_t thread) const {
  for (uint8_t* memory : memoriesLockedBy(thread)) {
    repair(memory);
    release(lockOf(memory));
  }
}

void Area::reclaimLocks() const {
  uint64_t waitMs = layout_.waitMs;
  for (uint8_t* memory : memories()) {
    if (seize(lockOf(memory), waitMs) == Taken::FromDeadHolder) {
      repair(memory);
      // The holders of the remaining locks have now had their waiting time too.
      waitMs = 1;
    }
    release(lockOf(memory));
  }
}

}  // namespace area
