// One address space: where the modules are loaded in it, and what we have written there.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <memory>
#include <optional>

#include "../os/memory.h"
#include "../patches/hooks.h"
#include "../session/session.h"
#include "agent_mapping.h"
#include "goroutines.h"

struct Breakpoint {
  const Module* module;
  const ProbedInstruction* instruction;
  uint64_t bias;
  // Where the displaced instruction runs, or 0 if it must be single-stepped in place.
  uint64_t trampoline;
  bool isArmed = false;
  // A jump runs its handlers, or is about to. No int3 is written then.
  bool isJumped = false;
  bool hadJump = false;
};

// A jump goes in once, when its module is found. If it has to come out, breakpoints take its place for good.
enum class JumpState : uint8_t { Wanted, In, Leaving, Out };

struct PlacedJump {
  const Module* module;
  const Jump* jump;
  uint64_t bias;
  uint64_t trampoline;
  JumpState state;
  bool wasWritten = false;

  uint64_t start() const { return jump->address + bias; }
  std::array<uint8_t, Jump::kSize> code() const;
  bool hasInside(uint64_t address) const { return address - start() - 1 < jump->bytes.size() - 1; }
  // Where the trampoline goes on after the handlers of the instruction at that address; 0 if it has none.
  uint64_t afterStubAt(uint64_t address) const;
};

// Memory of ours in the target for one load of a module.
struct CodeArea {
  const Module* module;
  uint64_t start;
  uint64_t bias;
};

// Where a thread that is inside a trampoline should appear to be.
struct ApparentPosition {
  uint64_t ip;
  uint64_t pushed;
  // Where the thread can resume without passing the breakpoint again.
  uint64_t resumeAt;
  bool isServed;
  // The jump that owns the trampoline, or null for a breakpoint's.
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
  // Takes out the breakpoints and semaphores that no live probe needs, and marks such jumps as leaving.
  void disarmRetired();
  // Does so for all of them, and lets no more in.
  void close();
  // Finds the patches that a dead tracer left, and treats them as ours, so that they can be taken out.
  void adopt(const procfs::Mappings& mappings);
  // A breakpoint stays known after it is taken out, since a thread may have run into it just before.
  const Breakpoint* breakpointAt(uint64_t address) const;
  // Whether some thread may run into a breakpoint or a watchpoint.
  bool needsFallbackHandler() const;
  // Whether one may do so at a site that could never have a jump.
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
  // Gives each new load of a module its code area.
  void addAreas(const procfs::Mappings& mappings, const Allocator& allocate);
  // Writes a table at `address`, and links it into the fallback trap handler's list.
  void addTable(uint64_t address, std::span<const fallback::Row> rows);
  uint64_t lastTable() const { return lastTable_; }
  const std::vector<CodeArea>& areas() const { return areas_; }
  std::optional<ApparentPosition> apparentPosition(uint64_t ip) const;

  // jumps.cc. No thread may run while a jump goes in or comes out.
  bool hasJumps(JumpState state) const;
  // Also true if a patch was missing when we came to remove it: the target may have a copy of the code that it will put
  // back.
  bool mayHaveJumps() const { return hasLostJumps_ || hasJumps(JumpState::In); }
  const PlacedJump* jumpAround(uint64_t address) const;
  // This must come before any thread enters a jump's trampoline.
  void linkTrampolinesToAgent() const;
  void putJumpsIn(const procfs::Mappings& mappings);
  void giveUp(const PlacedJump& jump, Obstacle why);
  void giveUpJumps(JumpState which, Obstacle why);
  void takeOutLeavingJumps();

  // The page of the fallback trap handler, or 0.
  uint64_t fallbackPage = 0;
  // Where RestoreCode goes, or 0.
  uint64_t restoreCodeAt = 0;
  std::optional<AgentMapping> agentMapping;
  Hooks hooks;
  Goroutines goroutines;
  // In a quiet process, threads do not stop at system calls unless a hook asks for that. Otherwise they are watched.
  bool isQuiet = false;
  // The process is on the slow path, and will never be quiet again.
  bool staysWatched = false;
  // A process with no jumps gets the agent and its hooks only once it has made many calls.
  uint64_t watchedCalls = 0;
  // `watchedCalls` has reached that number.
  bool wasDue = false;
  // Why a jump was last given up.
  Obstacle lastObstacle = Obstacle::None;
  // If so, the process gets no jumps, and a probed call instruction is single-stepped in place.
  bool mayHaveShadowStack = false;
  // What the instruction `arm` has given each dynamic watchpoint.
  WatchedAddresses armedAddresses{};

 private:
  using LoadKey = std::pair<const Module*, uint64_t>;

  struct Load {
    // The segment by whose mapping the load was found.
    const Segment* segment;
    bool hasArea = false;
  };

  Space(const Space&) = default;
  bool isMapped(const procfs::Mappings& mappings, const Module& module, uint64_t address, uint64_t fileOffset,
                bool writable = false) const;
  bool isGone(const procfs::Mappings& mappings, const LoadKey& key, const Segment& segment) const;
  void forgetLoad(const LoadKey& load);
  void armBreakpoint(uint64_t address, Breakpoint& breakpoint);
  bool holds(uint64_t address, std::span<const uint8_t> bytes) const;
  bool matchesFile(uint64_t address, const ProbedInstruction& instruction, uint8_t firstByte) const;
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
  std::vector<CodeArea> areas_;
  uint64_t lastTable_ = 0;
};

constexpr uint8_t kInt3 = 0xcc;
