// What there is to probe, as src/process-engine/tracer-image.ts writes it. An address here is a link-time address.
#pragma once

#include <algorithm>
#include <span>
#include <string>
#include <vector>

#include "../agent/layout.h"
#include "procfs.h"

struct Segment {
  uint64_t address;
  uint64_t fileOffset;
};

// Code that does, at any address near the module, what some instructions do at their own.
struct Slot {
  // 32 bits at `at` hold the distance from the offset `from` to `target`.
  struct Distance {
    uint64_t at;
    uint64_t from;
    uint64_t target;
  };

  // A word at `at` holds `target`.
  struct Pointer {
    uint64_t at;
    uint64_t target;
  };

  // A thread at this offset is as good as at `address`, once `pushed` bytes are off its stack.
  struct Point {
    uint64_t offset;
    uint64_t address;
    uint64_t pushed;
    // The handlers at `address` have run.
    uint64_t isServed;
  };

  // Room at `at` for an agent::Stub, which runs the handlers of that trap of the module.
  struct Call {
    uint64_t at;
    uint64_t trap;
  };

  // A call does so by hand, which leaves a shadow stack without it.
  bool pushesReturnAddress() const { return !pointers.empty(); }

  // Empty if the instruction must run where it is.
  std::span<const uint8_t> code;
  std::vector<Distance> distances;
  std::vector<Pointer> pointers;
  std::vector<Point> points;
  std::vector<Call> calls;
  // From the start of an area.
  uint64_t offset = 0;
};

// What running an instruction in its own place must look out for.
enum class Stepping : uint8_t { Plain, Repeats, PushesFlags, SystemCall };

using SiteList = std::vector<agent::SiteId>;

// A probed instruction.
struct Trap {
  uint64_t address;
  uint64_t fileOffset;
  std::span<const uint8_t> bytes;
  SiteList sites;
  Stepping stepping;
  Slot slot;
  // Its light handler, or nothing.
  std::span<const uint8_t> lightCode;
  // A handler has `return` or `seterrno`, which return or call behind the back of a shadow stack.
  bool fakesCalls;
  // Where its sites start in `Plan::sites`, and its light handler in an area.
  uint32_t firstSite = 0;
  uint64_t lightAt = 0;
};

// Instructions that a jump can replace. Their slot runs the handlers of the probed ones.
struct Jump {
  static constexpr uint64_t kSize = 5;

  uint64_t address;
  uint64_t fileOffset;
  std::span<const uint8_t> bytes;
  // Its handlers make system calls: to check an address, to learn a name or an id, or to wait for the tracer.
  bool needsKernel;
  Slot slot;
};

struct Semaphore {
  uint64_t address;
  uint64_t fileOffset;
  SiteList sites;
};

struct Module {
  procfs::FileId file;
  uint64_t pointerBytes;
  // The name by which others need it. A program, which cannot be loaded into another, has none.
  std::string libraryName;
  // Its `__errno_location`, or 0.
  uint64_t errnoFunction;
  // Only those that hold code.
  std::vector<Segment> segments;
  std::vector<Trap> traps;
  std::vector<Jump> jumps;
  std::vector<Semaphore> semaphores;
  // An area has the guard's table, the address of the agent, a Point for each trap, the slots and the light handlers.
  uint64_t agentAddressAt = 0;
  uint64_t areaSize = 0;

  uint64_t pointAt(uint64_t trap) const { return agentAddressAt + sizeof(uint64_t) + trap * sizeof(agent::Point); }
};

struct Watch {
  uint64_t module;
  // A dynamic one has 0.
  uint64_t address;
  // Its four bits of DR7: access and length.
  uint64_t condition;
  SiteList sites;
};

// One program. The offsets are in the board's memory.
struct Unit {
  std::span<const uint8_t> image;
  // For each site the offset from here of its agent::CompiledHandler, or 0; and then their code.
  std::span<const uint8_t> handlers;
  uint64_t firstPlace;
  uint64_t variablesAt;
  uint64_t talliesAt;
  uint64_t recorderAt;
  uint64_t recorderSlots;
  uint64_t recorderSlotBytes;
  uint64_t ownCountsAt;

  vm::Program program() const { return vm::Program(image.data()); }
  // For a process that has the board there, and this unit's image there.
  agent::Unit locatedAt(uint64_t board, uint64_t imageAddress) const;
};

struct Plan {
  explicit Plan(const void* image);

  bool mayUse(vm::Facility facility) const {
    return facility <= vm::Facility::Return && (facilities >> static_cast<int>(facility) & 1) != 0;
  }

  bool hasJumps() const {
    return std::ranges::any_of(modules, [](const Module& module) { return !module.jumps.empty(); });
  }

  bool stopsOtherThreads;
  bool logsName;
  bool logsUid;
  bool logsTime;
  // Some place has sites of an entry, or of `within`.
  bool hasFrames;
  bool hasScopes;
  bool readsClock;
  // A bit for each vm::Facility that some handler asks for.
  uint64_t facilities;
  uint64_t placeCount;
  uint64_t ringAt;
  uint64_t ringSize;
  // Else only a fault makes a record for it.
  bool fillsRing;
  // A process that starts a program which uses ptrace is let go.
  bool givesWayToTracers;
  agent::Counters counters;
  // A handler that has a jump uses the data area.
  bool isAreaInTarget;
  // An area::Layout, or nothing.
  std::span<const uint8_t> areaLayout;
  std::vector<Unit> units;
  std::vector<Module> modules;
  std::vector<Watch> watches;
  // Those of all traps, end to end.
  SiteList sites;
};
