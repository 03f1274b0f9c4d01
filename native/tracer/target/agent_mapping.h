// The agent's mappings in one address space: its code, the shared memory, and a block of state for each thread.
// inject/agent_setup.cc has the methods that inject calls.
#pragma once

#include "../os/memory.h"
#include "../os/tracee.h"
#include "../patches/agent_image.h"
#include "../patches/fallback_code.h"
#include "../session/session.h"

class Injector;
class Space;
struct Thread;

// How far a thread that is in the agent has come. native/agent/entry.cc has the code.
enum class Stage : uint8_t { Outside, Entering, Handling, Finished, Leaving };

class AgentMapping {
 public:
  static std::optional<AgentMapping> install(const Session& session, Space& space, Injector& injector);
  // Adapts a copy of this object to the child of a fork, and marks all blocks as free. False if the child does not have
  // the agent.
  bool moveTo(const Memory& child);
  bool lacksDataArea() const;
  // This waits until the first jump goes in, so that a process with no probed module never gets the variables.
  bool mapDataArea(Thread& thread);
  const std::vector<AddressRange>& mappings() const { return mappings_; }

  uint64_t mappedBytes() const;
  // 0 if the process does not have the ring, which is the end of the shared memory.
  uint64_t ringBytes() const;
  // No thread may be in a hit.
  void unmapRing(Injector& injector);
  bool isInHit(uint32_t number) const;

  uint64_t at(uint32_t agent::Symbols::*symbol) const { return code_ + AgentImage::get()->symbols().*symbol; }
  uint64_t entryPoint() const { return at(&agent::Symbols::enter); }
  // The agent can read the time with no system call, or the program needs no time.
  bool hasClock() const { return hasClock_; }
  bool sharesOurClock() const { return sharesOurClock_; }

  uint64_t epochAddress() const { return data_; }
  // Makes the agent forget what it knows of the process's mappings.
  void changeEpoch();
  void setProbedCode(const std::vector<agent::HookState::Range>& ranges) const;
  // Room for the arguments of a call that we inject.
  uint64_t spareAddress() const { return data_ + kPageSize / 2; }
  // For a thread that has faulted: if that was at an access for a handler, makes the access fail.
  bool failAccess(Registers& registers) const;
  // For a thread in a hook's filter: the registers as they were in its trampoline, whose address is in r11.
  std::optional<Registers> beforeHookFilter(uint32_t number, Registers registers) const;

  // A block is the agent's state for one thread. Blocks are numbered from 1, and 0 is none.
  bool hasFreeBlock() const { return !free_.empty(); }
  void addBlocks(Injector& injector);
  uint32_t takeBlock(agent::Identity identity, const Registers& registers);
  // The thread that a fork has made goes on with the frames of its parent.
  bool inheritBlock(uint32_t number, const agent::Identity& identity);
  void releaseBlock(uint32_t number) { free_.push_back(number); }

  uint64_t addressOf(uint32_t number) const { return blocks_[number]; }
  bool isInStack(uint32_t number, uint64_t address) const;
  bool isInBlock(uint32_t number, uint64_t address, uint64_t length) const;
  uint32_t generationOf(uint32_t number) const;
  uint64_t bucketAddress(uint32_t number, const agent::FrameKey& key) const;
  uint64_t scopeAddress(uint32_t number, uint64_t place) const;
  void setFlag(uint32_t number, size_t offset, bool value) const;

  Stage stageOf(uint32_t number, const Registers& registers) const;
  // The registers as they were at the probe, with the handlers' changes. For a thread that is handling or has finished.
  Registers atProbe(uint32_t number, Registers registers) const;
  // The registers as they were at the start of the stub, if the thread is entering; else as they will be at its end.
  Registers inTrampoline(uint32_t number, Registers registers) const;

 private:
  using AddTable = std::function<void(uint64_t address, std::span<const fallback::Row> rows)>;

  // One for each int3 in the agent.
  static constexpr uint64_t kFallbackRows = 3;

  template <typename Part>
  static Part* pointerTo(uint64_t address) {
    return reinterpret_cast<Part*>(address);
  }

  AgentMapping(const Session& session, const Memory& memory);
  bool writeCode(const AddTable& addTable, uint64_t sharedMemory, bool hasRing, uint64_t clock);

  const Session* session_;
  Memory memory_;
  agent::Config config_{};
  uint64_t blockBytes_;
  bool hasClock_ = false;
  bool sharesOurClock_ = false;
  uint32_t epochChanges_ = 0;
  uint64_t data_ = 0;
  uint64_t code_ = 0;
  uint64_t codeSize_ = 0;
  std::vector<AddressRange> mappings_;
  std::vector<uint64_t> blocks_{0};
  std::vector<uint32_t> free_;
  uint32_t lastGeneration_ = 0;
};
