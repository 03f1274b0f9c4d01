// What there is to probe, as src/engine/process/tracer-image.ts writes it. An address here is a link-time address.
#pragma once

#include <algorithm>
#include <span>
#include <string>
#include <vector>

#include "../../agent/layout.h"
#include "../os/procfs.h"

struct Segment {
  uint64_t address;
  uint64_t fileOffset;
};

// Code that has the effect of some displaced instructions, and can run at any address near the module.
struct Trampoline {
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

  // A thread at this offset is in the same state as at `address`, once `pushed` bytes are off its stack.
  struct Position {
    uint64_t offset;
    uint64_t address;
    uint64_t pushed;
    // The handlers at `address` have run.
    uint64_t isServed;
  };

  // Room at `at` for an agent::Stub, which runs the handlers of `Module::instructions[instruction]`.
  struct Call {
    uint64_t at;
    uint64_t instruction;
  };

  // A displaced call pushes its return address by hand, so a shadow stack would lack that address.
  bool pushesReturnAddress() const { return !pointers.empty(); }

  // Empty if the instruction must run where it is.
  std::span<const uint8_t> code;
  std::vector<Distance> distances;
  std::vector<Pointer> pointers;
  std::vector<Position> positions;
  std::vector<Call> calls;
  // The trampoline's offset in its module's code area.
  uint64_t offset = 0;
};

// What running an instruction in its own place must look out for.
enum class Stepping : uint8_t { Plain, Repeats, PushesFlags, SystemCall };

using SiteList = std::vector<agent::SiteId>;

struct ProbedInstruction {
  uint64_t address;
  uint64_t fileOffset;
  std::span<const uint8_t> bytes;
  SiteList sites;
  Stepping stepping;
  Trampoline trampoline;
  // Its light handler, or nothing.
  std::span<const uint8_t> lightCode;
  // A handler has `return` or `seterrno`. They fake a return or a call, for which a shadow stack would kill the thread.
  bool fakesCalls;
  // Where its sites start in `Plan::sites`, and its light handler in an area.
  uint32_t firstSite = 0;
  uint64_t lightAt = 0;
};

// Instructions that a jump can replace. Their trampoline runs the handlers of the probed ones.
struct Jump {
  static constexpr uint64_t kSize = 5;

  uint64_t address;
  uint64_t fileOffset;
  std::span<const uint8_t> bytes;
  // Its handlers make system calls: to check an address, to learn a name or an id, or to wait for the tracer.
  bool needsKernel;
  Trampoline trampoline;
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
  std::vector<ProbedInstruction> instructions;
  std::vector<Jump> jumps;
  std::vector<Semaphore> semaphores;
  // A code area holds the fallback trap handler's table, the address of the agent, an agent::ProbedInstruction for each
  // instruction, the trampolines, the light handlers and the undo list.
  uint64_t agentAddressAt = 0;
  uint64_t areaSize = 0;

  uint64_t instructionAt(uint64_t instruction) const {
    return agentAddressAt + sizeof(uint64_t) + instruction * sizeof(agent::ProbedInstruction);
  }
};

struct Watch {
  uint64_t module;
  // 0 for a dynamic watchpoint.
  uint64_t address;
  // Its four bits of DR7: access and length.
  uint64_t condition;
  SiteList sites;
};

// A `profile:` site, which fires once in each period of a thread's CPU time.
struct Profile {
  uint64_t period;
  // Beyond the plan's modules if its program has none.
  uint64_t module;
  agent::SiteId site;
};

// One program. The fields that end in `At` are offsets in the shared memory.
struct Unit {
  std::span<const uint8_t> image;
  // For each site the offset from here of its agent::CompiledHandler, or 0; and then their code.
  std::span<const uint8_t> handlers;
  uint64_t firstPlace;
  uint64_t variablesAt;
  uint64_t placeCountersAt;
  uint64_t recorderAt;
  uint64_t recorderSlots;
  uint64_t recorderSlotBytes;
  uint64_t ownCountsAt;

  vm::Program program() const { return vm::Program(image.data()); }
  // The unit as a process sees it that has the shared memory and this unit's image at these addresses.
  agent::Unit locatedAt(uint64_t sharedMemory, uint64_t imageAddress) const;
};

struct Plan {
  explicit Plan(const void* image);

  bool mayUse(vm::Facility facility) const {
    return facility <= vm::Facility::Return && (facilities >> static_cast<int>(facility) & 1) != 0;
  }

  bool hasJumps() const {
    return std::ranges::any_of(modules, [](const Module& module) { return !module.jumps.empty(); });
  }

  // The agent's hooks spare a sampled process, too, the stops at its system calls.
  bool wantsAgent() const { return hasJumps() || !profiles.empty(); }

  bool stopsOtherThreads;
  bool logsName;
  bool logsUid;
  bool logsTime;
  bool waitsForRing;
  // Some place has sites of an entry, or of `within`.
  bool hasFrames;
  bool hasScopes;
  bool readsClock;
  bool looksUpSymbols;
  // A bit for each vm::Facility that some handler asks for.
  uint64_t facilities;
  uint64_t placeCount;
  uint64_t ringAt;
  uint64_t ringSize;
  // Some handler logs to the ring. If not, only a fault makes a record.
  bool fillsRing;
  // We detach from a process when it starts a program that uses ptrace.
  bool givesWayToTracers;
  agent::ThreadCounters counters;
  // A handler that has a jump uses the data area.
  bool isAreaInTarget;
  // An area::Layout, or nothing.
  std::span<const uint8_t> areaLayout;
  std::vector<Unit> units;
  std::vector<Module> modules;
  std::vector<Watch> watches;
  std::vector<Profile> profiles;
  // The sites of all probed instructions, end to end.
  SiteList sites;
};
