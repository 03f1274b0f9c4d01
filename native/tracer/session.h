// What the tracer shares with the command: the plan, the counts, the ring of records, and a socket for messages.
// src/process-engine/session.ts lays out the memory, and tracer-image.ts writes the plan.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "../area/area.h"
#include "../vm/hit.h"
#include "../vm/record_header.h"
#include "procfs.h"

// In this file an address is a link-time address.
struct Segment {
  uint64_t address;
  uint64_t fileOffset;
};

// Code that does, at any address near the module, what one instruction does at its own.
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
  };

  static constexpr uint64_t kSize = 48;

  // Empty if the instruction must run where it is.
  std::span<const uint8_t> code;
  std::vector<Distance> distances;
  std::vector<Pointer> pointers;
  std::vector<Point> points;
};

// What running an instruction in its own place must look out for.
enum class Stepping : uint8_t { Plain, Repeats, PushesFlags, SystemCall };

using SiteList = std::vector<uint64_t>;

struct Trap {
  uint64_t address;
  uint64_t fileOffset;
  std::span<const uint8_t> bytes;
  SiteList sites;
  Stepping stepping;
  Slot slot;
};

struct Semaphore {
  uint64_t address;
  uint64_t fileOffset;
  SiteList sites;
};

struct Watch {
  uint64_t address;
  // Its four bits of DR7: access and length.
  uint64_t condition;
  SiteList sites;
};

enum class Refusal : uint8_t { None, Mismatch, Unwritable, NoDebugRegister };

// What whoever cleans up after a dead tracer must know of a thread. A free entry has a `tid` of 0.
struct RosterEntry {
  pid_t tid;
  pid_t pid;
  uint32_t trapIsHidden;
};

class Session {
 public:
  // Takes three descriptors that follow each other: the memory, the socket and the module's file.
  explicit Session(int firstDescriptor);

  const vm::Context& context() const { return *context_; }
  std::span<RosterEntry> roster() const { return {at<RosterEntry>(control_->rosterAt), rosterSize()}; }
  int socket() const { return socket_; }

  bool anyIsLive(const SiteList& sites) const;
  bool anyIsRefused(const SiteList& sites) const;
  void markApplied(const SiteList& sites) const;
  void refuse(const SiteList& sites, Refusal why) const;
  // A record for which the ring has no room is left out.
  void emit(const RecordHeader& header, const std::string& snapshot, const uint8_t* data) const;
  // One line for src/process-engine/messages.ts.
  void tell(const std::string& what, int64_t first = 0, int64_t second = 0) const;

  pid_t commandPid() const { return static_cast<pid_t>(control_->commandPid); }
  void setCommandPid(pid_t pid) const { control_->commandPid = pid; }
  bool commandHasEnded() const { return control_->commandStatus >= 0; }
  void setCommandStatus(int status) const { control_->commandStatus = status; }
  bool isClean() const { return control_->isClean != 0; }
  void markClean() const { control_->isClean = 1; }

  bool stopsOtherThreads = false;
  bool logsName = false;
  bool logsUid = false;
  procfs::FileId module;
  // Only those that hold code.
  std::vector<Segment> segments;
  std::vector<Trap> traps;
  std::vector<Semaphore> semaphores;
  std::vector<Watch> watches;

 private:
  struct Control {
    uint64_t ringHead;
    uint64_t ringTail;
    int64_t commandStatus;
    uint64_t commandPid;
    uint64_t isClean;
    uint64_t variablesAt;
    uint64_t talliesAt;
    uint64_t placesAt;
    uint64_t rosterAt;
    uint64_t ringAt;
    uint64_t planAt;
  };

  struct PlaceState {
    uint64_t isApplied;
    uint64_t refusal;
  };

  template <typename Part>
  Part* at(uint64_t offset) const {
    return reinterpret_cast<Part*>(reinterpret_cast<uint8_t*>(control_) + offset);
  }

  size_t rosterSize() const { return (control_->ringAt - control_->rosterAt) / sizeof(RosterEntry); }
  uint64_t placeOf(uint64_t site) const { return context_->program.sites[site].place; }
  PlaceState& stateOf(uint64_t site) const { return at<PlaceState>(control_->placesAt)[placeOf(site)]; }
  void readPlan();
  void mapDataArea(int descriptor);

  Control* control_;
  int socket_;
  std::optional<vm::Context> context_;
  std::optional<area::Memory> data_;
};
