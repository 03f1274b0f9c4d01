// A data area and its shards, as one of our own processes uses them.
// docs/internals/microcode.md has the rules of the locks.
#pragma once

#include <span>
#include <vector>

#include "arrays.h"
#include "lock.h"
#include "own_sums.h"

namespace area {

// `DataArea.description` writes it. The variables follow.
struct Layout {
  std::span<const Variable> variables() const { return {reinterpret_cast<const Variable*>(this + 1), variableCount}; }

  uint64_t ownSumsAt() const { return (1 + shardCount) * stride; }
  uint64_t mappedSize() const { return ownSumsAt() + (shardCount == 0 ? 0 : OwnSums::kBytes); }

  // From the area to the first shard, and from each shard to the next.
  uint64_t stride;
  uint64_t shardCount;
  uint64_t waitMs;
  uint64_t variableCount;
};

class Area {
 public:
  // The caller keeps owning the memory and the layout.
  Area(void* mapped, const void* layout)
      : start_(static_cast<uint8_t*>(mapped)), layout_(*static_cast<const Layout*>(layout)) {}

  const Layout& layout() const { return layout_; }
  uint8_t* start() const { return start_; }
  uint8_t* shardOf(uint64_t thread) const { return shard(thread % layout_.shardCount); }

  // Takes the lock of the area, or of a shard. False if it cannot be had.
  bool lock(uint8_t* memory);
  // Takes every lock, and brings the shards' sums into the area.
  bool lockAll();
  void unlock();

  bool isLockedBy(pid_t thread) const;
  // For a thread that will run no more of its hit.
  void releaseLocksOf(pid_t thread) const;
  void reclaimLocks() const;

  OnWait onWait;

 private:
  uint8_t* shard(uint64_t number) const { return start_ + (1 + number) * layout_.stride; }
  // The shards and then the area, which is the order in which their locks are taken.
  std::vector<uint8_t*> memories() const;
  std::vector<uint8_t*> memoriesLockedBy(pid_t thread) const;
  bool gatherOwnSums() const;
  void repair(uint8_t* memory) const;

  uint8_t* start_;
  const Layout& layout_;
  Priority priority_;
  std::vector<uint8_t*> held_;
};

}  // namespace area
