// One address space: where the modules are loaded in it, and what we have written there.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <memory>
#include <optional>

#include "hooks.h"
#include "memory.h"
#include "residence.h"
#include "session.h"

struct Breakpoint {
  const Module* module;
  const Trap* trap;
  uint64_t bias;
  // Where its instruction runs, or 0 if that must be in its own place.
  uint64_t slot;
  bool isArmed = false;
  // A jump serves it, or is about to.
  bool isJumped = false;
  bool hadJump = false;
};

// A jump goes in once, when its module is found. If it has to come out, breakpoints take its place for good.
enum class Placing : uint8_t { Wanted, In, Leaving, Out };

struct PlacedJump {
  const Module* module;
  const Jump* jump;
  uint64_t bias;
  uint64_t slot;
  Placing placing;
  bool wasWritten = false;

  uint64_t start() const { return jump->address + bias; }
  std::array<uint8_t, Jump::kSize> code() const;
  bool hasInside(uint64_t address) const { return address - start() - 1 < jump->bytes.size() - 1; }
  // Where the slot goes on after the handlers of the instruction at that address; 0 if it has none.
  uint64_t afterStubAt(uint64_t address) const;
};

// Memory of ours in the target for one load of a module.
struct Area {
  const Module* module;
  uint64_t start;
  uint64_t bias;
};

// A thread inside a slot, as the target should see it.
struct Apparent {
  uint64_t ip;
  uint64_t pushed;
  // Where it can go on from there without passing the breakpoint again.
  uint64_t resumeAt;
  bool isServed;
  // Whose slot it is, if not a breakpoint's.
  const PlacedJump* jump;
};

constexpr size_t kDebugRegisters = 4;
// 0 for a register that is not in use.
using WatchedAddresses = std::array<uint64_t, kDebugRegisters>;

class Space : public Memory {
 public:
  // Maps that many bytes of code in the target, near the address if there is room; 0 if it cannot.
  using Allocator = std::function<uint64_t(uint64_t near, uint64_t size)>;

  Space(const Session& session, pid_t task) : Memory(task), session_(&session) {}
  std::shared_ptr<Space> forkedAs(pid_t child) const;

  // space.cc
  // Forgets the loads that are gone and notes the new ones. Says whether there is any.
  bool findLoads(const procfs::Mappings& mappings);
  bool hasLoads() const { return !loads_.empty(); }
  std::optional<uint64_t> biasOf(const Module& module) const;
  bool overlapsModule(uint64_t start, uint64_t length) const;
  // Puts in the live breakpoints and semaphores that are not in yet.
  void arm(const procfs::Mappings& mappings);
  // Takes out those that no live probe needs, and marks such jumps as leaving.
  void disarmRetired();
  // The same for all, for good.
  void close();
  // Takes what a dead tracer left for our own.
  void adopt(const procfs::Mappings& mappings);
  // A breakpoint stays known after it is taken out, since a thread may have run into it just before.
  const Breakpoint* breakpointAt(uint64_t address) const;
  // Some thread may run into a breakpoint or a watchpoint.
  bool needsGuard() const;
  // The same, at a site that could never have a jump.
  bool hasPlannedTraps() const;
  // Some jump's handlers make system calls.
  bool needsKernel() const;
  bool isClosed() const { return isClosed_; }
  bool isProbed(uint64_t start, uint64_t length) const;
  // For each load, the range that has its sites.
  std::vector<agent::HookState::Range> probedCode() const;
  bool hasRaisedAllSemaphores() const;
  WatchedAddresses watchedAddresses() const;

  // areas.cc
  // Gives each new load its slots.
  void addAreas(const procfs::Mappings& mappings, const Allocator& allocate);
  // Lets the guard find a guard::Table, which is written there.
  void addTable(uint64_t address, std::span<const guard::Row> rows);
  uint64_t lastTable() const { return lastTable_; }
  const std::vector<Area>& areas() const { return areas_; }
  std::optional<Apparent> apparentPosition(uint64_t ip) const;

  // patching.cc. No thread may run while a jump goes in or comes out.
  bool hasJumps(Placing placing) const;
  // Also if one was not where we had put it, for the target may have a copy that it will put back.
  bool mayHaveJumps() const { return hasLostJumps_ || hasJumps(Placing::In); }
  const PlacedJump* jumpAround(uint64_t address) const;
  // Before any thread enters a jump's slot.
  void linkSlotsToAgent() const;
  void putJumpsIn(const procfs::Mappings& mappings);
  void giveUp(const PlacedJump& jump, Obstacle why);
  void giveUpJumps(Placing which, Obstacle why);
  void takeOutLeavingJumps();

  // The page of the guard, or 0.
  uint64_t guardPage = 0;
  // Where RestoreCode goes, or 0.
  uint64_t restoreCodeAt = 0;
  std::optional<Residence> residence;
  Hooks hooks;
  // Its threads do not stop at system calls, unless a hook asks for that.
  bool isQuiet = false;
  // It is on the slow path, and will never be quiet again.
  bool staysWatched = false;
  // A process with no jumps gets the agent and its hooks only once it has made many calls.
  uint64_t watchedCalls = 0;
  bool wasDue = false;
  // Why a jump was last given up.
  Obstacle lastObstacle = Obstacle::None;
  // Then it gets no jumps, and a probed call runs in its own place.
  bool mayHaveShadowStack = false;
  // What `arm` has given each dynamic watchpoint.
  WatchedAddresses armedAddresses{};

 private:
  using LoadKey = std::pair<const Module*, uint64_t>;

  struct Load {
    // The one by which it was found.
    const Segment* segment;
    bool hasSlots = false;
  };

  Space(const Space&) = default;
  bool isMapped(const procfs::Mappings& mappings, const Module& module, uint64_t address, uint64_t fileOffset,
                bool writable = false) const;
  bool isGone(const procfs::Mappings& mappings, const LoadKey& key, const Segment& segment) const;
  void forgetLoad(const LoadKey& load);
  void armBreakpoint(uint64_t address, Breakpoint& breakpoint);
  bool holds(uint64_t address, std::span<const uint8_t> bytes) const;
  bool matchesFile(uint64_t address, const Trap& trap, uint8_t firstByte) const;
  void addToSemaphore(uint64_t address, int change) const;
  bool isWanted(const SiteList& sites) const { return !isClosed_ && session_->anyIsLive(sites); }

  uint64_t claimArea(const Module& module, uint64_t bias, const Allocator& allocate);
  void fillArea(const Module& module, uint64_t bias, uint64_t start);

  std::vector<Breakpoint*> breakpointsOf(const PlacedJump& jump);
  bool isPatched(const PlacedJump& jump) const;
  void checkJumps(const procfs::Mappings& mappings);
  void adoptJumps(const Module& module, uint64_t bias);

  const Session* session_;
  bool isClosed_ = false;
  bool hasLostJumps_ = false;
  std::map<LoadKey, Load> loads_;
  std::vector<std::pair<uint64_t, uint64_t>> moduleRanges_;
  std::map<uint64_t, Breakpoint> breakpoints_;
  std::map<uint64_t, PlacedJump> jumps_;
  std::map<uint64_t, const Semaphore*> raisedSemaphores_;
  std::vector<Area> areas_;
  uint64_t lastTable_ = 0;
};

constexpr uint8_t kInt3 = 0xcc;
