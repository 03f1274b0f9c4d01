// Declared variables, as a hit inside the target reaches them. docs/internals/microcode.md has the rules of the locks.
#pragma once

#include "../area/lock_word.h"
#include "entry.h"

namespace agent {

class Variables final : public vm::Data {
 public:
  explicit Variables(Block& block) : block_(block) {
    const jit::State& state = block.compiled;
    work = reinterpret_cast<uint8_t*>(state.workBase);
    area = agentConfig.data.start;
    if (agentConfig.data.shardCount != 0) shard = reinterpret_cast<uint8_t*>(state.shardBase + vm::kShardBase);
  }

  bool take(vm::Locks which, vm::Host& /*host*/) override {
    area::LockHeader& lock = lockOf(which);
    const bool isWanted = __atomic_load_n(&lock.waiter, __ATOMIC_RELAXED) != 0;
    if ((isWanted || !area::replaceWord(lock, 0, ownWord())) && !wait(lock)) return false;
    if (lock.isUsed == 0) lock.isUsed = 1;
    block_.stuckLock = 0;
    return true;
  }

  void release(uint64_t held) override {
    if ((held & vm::kAreaLock) != 0) area::release(lockOf(vm::kAreaLock));
    if ((held & vm::kShardLock) != 0) area::release(lockOf(vm::kShardLock));
  }

 private:
  area::LockHeader& lockOf(vm::Locks which) const {
    return *reinterpret_cast<area::LockHeader*>(which == vm::kAreaLock ? area : shard);
  }

  uint64_t ownWord() const { return area::wordOfHolder(block_.identity.tid); }
  bool wait(area::LockHeader& lock);

  Block& block_;
};

}  // namespace agent
