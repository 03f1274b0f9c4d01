// One address space: where the module is loaded in it, and what we have written there.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>

#include "descriptor.h"
#include "session.h"

struct Breakpoint {
  const Trap* trap;
  uint64_t bias;
  // Where its instruction runs, or 0 if that must be in its own place.
  uint64_t slot;
  bool isArmed;
};

// Memory of ours in the target for one load of the module: the guard's table of breakpoints, then the slots.
struct Area {
  uint64_t start;
  uint64_t bias;
};

// A thread inside a slot, as the target should see it.
struct Apparent {
  uint64_t ip;
  uint64_t pushed;
  // Where it can go on from there without passing the breakpoint again.
  uint64_t resumeAt;
};

class Space {
 public:
  // Maps that many bytes of code in the target, at the hint if it is free; 0 if it cannot.
  using Allocator = std::function<uint64_t(uint64_t hint, uint64_t size)>;

  Space(const Session& session, pid_t task);
  std::shared_ptr<Space> forkedAs(pid_t child) const;

  bool isAccessible() const { return static_cast<bool>(*memory_); }
  // These two ignore the pages' protection.
  size_t read(uint64_t address, void* into, size_t length) const;
  bool write(uint64_t address, const void* from, size_t length) const;
  bool writeByte(uint64_t address, uint8_t byte) const { return write(address, &byte, 1); }

  template <typename Value>
  Value load(uint64_t address) const {
    Value value{};
    read(address, &value, sizeof value);
    return value;
  }

  // Forgets the loads of the module that are gone and notes the new ones. Says whether there is any.
  bool findLoads(const procfs::Mappings& mappings);
  // Puts in the live breakpoints and semaphores that are not in yet.
  void arm(const procfs::Mappings& mappings, const Allocator& allocate);
  // Takes out those that no live probe needs.
  void disarmRetired();
  // Takes out all, for good.
  void close();
  // Takes the breakpoints that a dead tracer left for our own.
  void adopt(const procfs::Mappings& mappings);

  bool overlapsModule(uint64_t start, uint64_t length) const;
  // A breakpoint stays known after it is taken out, since a thread may have run into it just before.
  const Breakpoint* breakpointAt(uint64_t address) const;
  std::optional<Apparent> apparentPosition(uint64_t ip) const;
  // The load that watchpoints are in.
  std::optional<uint64_t> watchedBias() const;
  const std::vector<Area>& areas() const { return areas_; }
  uint64_t areaSize() const;

  // The page of the guard, or 0.
  uint64_t guardPage = 0;

 private:
  Space(const Space&) = default;
  void open(pid_t task);
  const procfs::Mapping* moduleMapping(const procfs::Mappings& mappings, uint64_t address, uint64_t fileOffset) const;
  void forgetLoad(uint64_t bias);
  void addBreakpoints(uint64_t bias, const procfs::Mappings& mappings, const Allocator& allocate);
  uint64_t claimArea(uint64_t bias, const procfs::Mappings& mappings, const Allocator& allocate);
  uint64_t firstSlotOffset() const;
  void armBreakpoint(uint64_t address, Breakpoint& breakpoint);
  bool matchesFile(uint64_t address, const Trap& trap, uint8_t firstByte) const;
  void addToSemaphore(uint64_t address, int change) const;

  const Session* session_;
  std::shared_ptr<Descriptor> memory_;
  bool isClosed_ = false;
  // Each load's bias, with the segment by which it was found.
  std::map<uint64_t, const Segment*> loads_;
  std::vector<std::pair<uint64_t, uint64_t>> moduleRanges_;
  std::map<uint64_t, Breakpoint> breakpoints_;
  std::map<uint64_t, const Semaphore*> raisedSemaphores_;
  std::vector<Area> areas_;
};

constexpr uint8_t kInt3 = 0xcc;
