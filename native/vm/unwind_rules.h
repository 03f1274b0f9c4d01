// The rule for each address of code: from the cache, or else from the call-frame information.
#pragma once

#include "symbols.h"
#include "unwind_cfi.h"

namespace vm {

// After the last address of a stack that goes on, but could not be unwound. No frame has this address.
constexpr uint64_t kLostFrames = 1;

class RuleFinder {
 public:
  RuleFinder(StackSource& source, UnwindCache& cache, const StackRequest& request)
      : source_(source), cache_(cache), wordBytes_(request.wordBytes), epoch_(request.epoch) {}

  FrameRule ruleAt(uint64_t address) {
    for (const FrameRule& rule : setOf(address)) {
      if (rule.address == address && knownOf(rule).epoch == epoch_) return rule;
    }
    return lookUp(address);
  }

  // The whole row of the address that `ruleAt` has just given this rule for.
  bool rowOf(const FrameRule& rule, CfiRow& row) {
    return rowAt(knownOf(rule).object, rule.address, row) == CfiResult::Found;
  }

  SymbolCache::Key symbolKeyOf(uint64_t address, uint64_t query);

 private:
  using Set = FrameRule[2];

  Set& setOf(uint64_t address) { return cache_.rules[address * 0x9e3779b97f4a7c15 >> (64 - UnwindCache::kSetBits)]; }
  // The agent's cache is in memory that the target can write.
  UnwindCache::Known& knownOf(const FrameRule& rule) { return cache_.objects[rule.object % UnwindCache::kObjects]; }

  FrameRule lookUp(uint64_t address);
  uint32_t objectAt(uint64_t address);
  bool isStillMapped(UnwindCache::Known& known);
  void forget(uint32_t object);
  CfiResult rowAt(const CodeObject& object, uint64_t address, CfiRow& row);
  void reduce(const CfiRow& row, FrameRule& rule) const;

  StackSource& source_;
  UnwindCache& cache_;
  const uint32_t wordBytes_;
  const uint64_t epoch_;
};

}  // namespace vm
