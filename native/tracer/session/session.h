// What the tracer shares with the command: control memory that only they have, the shared memory that the targets have
// too, and a socket for messages. src/engine/process/session.ts and shared-memory.ts lay out the memory.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "../../area/memory.h"
#include "../os/descriptor.h"
#include "../os/module_file.h"
#include "plan.h"

enum class Refusal : uint8_t { None, Mismatch, Unwritable, NoDebugRegister, ShadowStack };

// Why a site that could have a jump has a breakpoint in some process. src/engine/process/messages.ts has the words.
enum class Obstacle : uint8_t {
  None,
  Seccomp,
  Processor,
  ShadowStack,
  OwnGs,
  NoMemory,
  Changed,
  Interrupted,
  Faulted,
  OtherUser,
};

// Why a process stops at each system call, though its sites have jumps. messages.ts has these words too.
enum class SlowPathCause : uint8_t { Filter, Unhooked, IgnoredTrap, SingleStepping };

// What recovery must know of a thread after the tracer's death. A free entry has a `tid` of 0.
struct ThreadEntry {
  pid_t tid;
  pid_t pid;
  // The signals that the thread blocks, and that we keep out of its mask. All are among the first 32.
  uint32_t hiddenSignals;
  // A signal of the target's that we have taken from the kernel, and are yet to deliver; or 0.
  uint8_t heldSignal = 0;
  bool isForking = false;
  // Its mask without the hidden signals.
  uint64_t visibleMask = 0;
  // The mask that we have given it in place of its own; or 0.
  uint64_t temporaryMask = 0;
  uint64_t ownMask = 0;
  // The address of its agent::Block, or 0.
  uint64_t block = 0;
};

static_assert(sizeof(ThreadEntry) == 48, "src/engine/process/session.ts has the size too");

// Sends one line to src/engine/process/messages.ts.
void tellThrough(int socket, const std::string& what, int64_t first, int64_t second);

// What kind of run a Tracer does. It is set before the run starts.
struct Mode {
  bool followsChildren = false;
  // It cleans up after a tracer that died.
  bool isRecovering = false;
  // The same, with no plan or thread table.
  bool isCleaning = false;
  // Set if it serves an inserted program: the user whose processes it has.
  std::optional<uid_t> user;
};

class Session {
 public:
  // Takes consecutive descriptors: the control memory, the socket, the shared memory, the data area, each module's
  // file and, if the plan looks up symbols, the socket of the symbol server.
  explicit Session(int firstDescriptor) : Session([=](int index) { return firstDescriptor + index; }) {}
  // `descriptor` gives each of them by its index in that order.
  explicit Session(const std::function<int(int)>& descriptor);

  const Plan& plan() const { return *plan_; }
  const vm::Context& context(uint32_t unit) const { return units_[unit].context; }
  const agent::Recorder& recorder(uint32_t unit) const { return units_[unit].recorder; }
  // It has an entry for each writer in the shared memory.
  std::span<ThreadEntry> threadTable() const {
    return {at<ThreadEntry>(control_->threadTableAt), at<ThreadEntry>(control_->journalAt)};
  }
  int socket() const { return socket_; }
  int symbolServer() const { return symbolServer_.get(); }

  // Any target may have written anything there.
  agent::SharedMemory& sharedMemory() const { return *sharedMemory_; }
  int sharedMemoryDescriptor() const { return sharedMemoryFile_.get(); }
  uint64_t sharedMemorySize() const { return sharedMemorySize_; }
  // Only for a plan with an `areaLayout`.
  area::Area& dataArea() const { return *dataArea_; }
  int dataAreaDescriptor() const { return dataFile_.get(); }
  // For a thread that will run no more of its hit.
  void releaseLocksOf(pid_t thread) const;
  bool holdsLock(pid_t thread) const { return dataArea_ && dataArea_->isLockedBy(thread); }
  // Makes the kernel set FUTEX_OWNER_DIED in the shared memory when this process dies.
  void claimSharedMemory() const;

  // As `procfs::mappings`, but each mapping's `file` can be compared with a module's.
  procfs::Mappings mappingsOf(pid_t task) const;

  const vm::Site& siteOf(agent::SiteId id) const { return context(id.unit).program.sites[id.site]; }
  vm::Counters& countersOf(agent::SiteId id) const { return context(id.unit).placeCounters[siteOf(id).place]; }
  bool anyIsLive(const SiteList& sites) const;
  bool anyIsRefused(const SiteList& sites) const;
  void markApplied(const SiteList& sites) const;
  void markJumped(const SiteList& sites) const;
  void markObstacle(const SiteList& sites, Obstacle why) const;
  void refuse(const SiteList& sites, Refusal why) const;
  // Says whether any place has retired since the last call.
  bool noteRetirements() const;

  // A record for which the ring has no room is left out.
  void emit(const RecordHeader& header, const std::string& snapshot, const uint8_t* data) const;
  void countFlushed(uint32_t unit, uint32_t place) const { stateOf(unit, place).flushed++; }
  // One note for src/output/backtrace/mapped-code.ts, unless the journal is full.
  void noteCode(const std::string& note) const;
  void tell(const std::string& what, int64_t first = 0, int64_t second = 0) const {
    tellThrough(socket_, what, first, second);
  }

  uint64_t& usedThreadEntries() const { return control_->usedThreadEntries; }
  pid_t commandPid() const { return static_cast<pid_t>(control_->commandPid); }
  void setCommandPid(pid_t pid) const { control_->commandPid = pid; }
  bool commandHasEnded() const { return control_->commandStatus >= 0; }
  void setCommandStatus(int status) const { control_->commandStatus = status; }
  bool isClean() const { return control_->isClean != 0; }
  void markClean() const { control_->isClean = 1; }

 private:
  struct Control {
    uint64_t ringHead;
    uint64_t ringTail;
    int64_t commandStatus;
    uint64_t commandPid;
    uint64_t isClean;
    uint64_t usedThreadEntries;
    uint64_t placesAt;
    uint64_t threadTableAt;
    uint64_t ringAt;
    uint64_t planAt;
    // The journal of mapped code ends where the ring starts.
    uint64_t journalAt;
    uint64_t journalSize;
  };

  struct PlaceState {
    uint64_t isApplied;
    uint64_t refusal;
    uint64_t isJumped;
    uint64_t obstacle;
    // Records that have left the flight recorder.
    uint64_t flushed;
    uint64_t isRetired;
  };

  struct OpenUnit {
    vm::Context context;
    agent::Recorder recorder;
    std::unique_ptr<area::Memory> data;
  };

  template <typename Part>
  Part* at(uint64_t offset) const {
    return reinterpret_cast<Part*>(reinterpret_cast<uint8_t*>(control_) + offset);
  }

  PlaceState& stateOf(uint32_t unit, uint64_t place) const {
    return at<PlaceState>(control_->placesAt)[plan_->units[unit].firstPlace + place];
  }
  PlaceState& stateOf(agent::SiteId id) const { return stateOf(id.unit, siteOf(id).place); }
  void open(const Unit& unit);

  Control* control_;
  int socket_;
  Descriptor sharedMemoryFile_;
  uint64_t sharedMemorySize_;
  agent::SharedMemory* sharedMemory_;
  std::optional<Plan> plan_;
  Descriptor dataFile_;
  std::unique_ptr<area::Area> dataArea_;
  std::vector<OpenUnit> units_;
  std::vector<ModuleFile> moduleFiles_;
  Descriptor symbolServer_;
};
