// What the tracer shares with the command: memory of their own, the board that the targets have too, and a socket for
// messages. src/process-engine/session.ts and board.ts lay out the memory.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "../area/memory.h"
#include "descriptor.h"
#include "module_file.h"
#include "plan.h"

enum class Refusal : uint8_t { None, Mismatch, Unwritable, NoDebugRegister, ShadowStack };

// Why a site that could have a jump has a breakpoint in some process. src/process-engine/messages.ts has the words.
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
enum class SlowPath : uint8_t { Filter, Unhooked, IgnoredTrap, SingleStepping };

// What whoever cleans up after a dead tracer must know of a thread. A free entry has a `tid` of 0.
struct RosterEntry {
  pid_t tid;
  pid_t pid;
  // The signals that it blocks, and that we keep out of its mask. All are among the first 32.
  uint32_t hiddenSignals;
  // A signal of the target's that we have taken from the kernel, and are yet to deliver; or 0.
  uint8_t heldSignal = 0;
  bool isForking = false;
  // Its mask without the hidden signals.
  uint64_t visibleMask = 0;
  // The mask that we have given it in place of its own; or 0.
  uint64_t lentMask = 0;
  uint64_t ownMask = 0;
  // The address of its agent::Block, or 0.
  uint64_t block = 0;
};

static_assert(sizeof(RosterEntry) == 48, "src/process-engine/session.ts has the size too");

// One line for src/process-engine/messages.ts.
void tellThrough(int socket, const std::string& what, int64_t first, int64_t second);

class Session {
 public:
  // Takes descriptors that follow each other: the memory, the socket, the board, the data area, and each module's file.
  explicit Session(int firstDescriptor) : Session([=](int index) { return firstDescriptor + index; }) {}
  // The same, by their index in that order.
  explicit Session(const std::function<int(int)>& descriptor);

  const Plan& plan() const { return *plan_; }
  const vm::Context& context(uint32_t unit) const { return units_[unit].context; }
  const agent::Recorder& recorder(uint32_t unit) const { return units_[unit].recorder; }
  // An entry for each writer that the board has.
  std::span<RosterEntry> roster() const {
    return {at<RosterEntry>(control_->rosterAt), at<RosterEntry>(control_->journalAt)};
  }
  int socket() const { return socket_; }

  // Any target may have written anything there.
  agent::Board& board() const { return *board_; }
  int boardDescriptor() const { return boardFile_.get(); }
  uint64_t boardSize() const { return boardSize_; }
  // Only for a plan with an `areaLayout`.
  area::Area& dataArea() const { return *dataArea_; }
  int dataAreaDescriptor() const { return dataFile_.get(); }
  // For a thread that will run no more of its hit.
  void releaseLocksOf(pid_t thread) const;
  bool holdsLock(pid_t thread) const { return dataArea_ && dataArea_->isLockedBy(thread); }
  // Makes the kernel mark the board when this process dies.
  void takeBoard() const;

  // Only in these can a mapping's `file` be compared with a module's.
  procfs::Mappings mappingsOf(pid_t task) const;

  const vm::Site& siteOf(agent::SiteId id) const { return context(id.unit).program.sites[id.site]; }
  vm::Tally& tallyOf(agent::SiteId id) const { return context(id.unit).tallies[siteOf(id).place]; }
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
  // One note for src/backtrace/mapped-code.ts, unless the journal is full.
  void noteCode(const std::string& note) const;
  void tell(const std::string& what, int64_t first = 0, int64_t second = 0) const {
    tellThrough(socket_, what, first, second);
  }

  uint64_t& usedRosterEntries() const { return control_->usedRosterEntries; }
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
    uint64_t usedRosterEntries;
    uint64_t placesAt;
    uint64_t rosterAt;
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
  Descriptor boardFile_;
  uint64_t boardSize_;
  agent::Board* board_;
  std::optional<Plan> plan_;
  Descriptor dataFile_;
  std::unique_ptr<area::Area> dataArea_;
  std::vector<OpenUnit> units_;
  std::vector<ModuleFile> moduleFiles_;
};
