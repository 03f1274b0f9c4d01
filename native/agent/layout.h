// What the tracer and its agent agree on.
// The agent is the interpreter inside a target: see docs/internals/process-engine.md.
#pragma once

#include "../vm/hit.h"
#include "../vm/jit_abi.h"
#include "calls.h"
#include "frames.h"
#include "hooks.h"
#include "recorder.h"
#include "ring.h"
#include "stack.h"

namespace agent {

// A thread's gs base, which Linux leaves unused, is this plus the number of its block.
constexpr uint64_t kFirstTag = 0x64700000;
constexpr uint64_t kMaxBlocks = 1 << 14;
// Number 0 has no block: a thread with this tag skips the handlers.
constexpr uint64_t kSilentTag = kFirstTag;

constexpr bool isTag(uint64_t gsBase) { return gsBase - kFirstTag < kMaxBlocks; }

constexpr uint64_t kRedZone = 128;
// Room for the interpreter, and for a signal's frame when the tracer is dead.
constexpr uint64_t kStackBytes = 32 << 10;

// What a trampoline runs before a probed instruction. It calls the agent, and the nop points to a ProbedInstruction.
//   lea -128(%rsp), %rsp;  call *entry(%rip);  nopl instruction(%rip);  lea 128(%rsp), %rsp
struct Stub {
  static constexpr uint8_t kCode[] = {0x48, 0x8d, 0x64, 0x24, 0x80, 0xff, 0x15, 0,    0,    0,    0, 0x0f, 0x1f,
                                      0x05, 0,    0,    0,    0,    0x48, 0x8d, 0xa4, 0x24, 0x80, 0, 0,    0};
  static constexpr uint64_t kCall = 5;
  static constexpr uint64_t kAfterCall = 11;
  static constexpr uint64_t kAfterNop = 18;
  static constexpr uint64_t kSize = sizeof kCode;
};

struct SiteId {
  uint32_t site;
  uint32_t unit;
};

struct Block;

// A full compiled handler. src/link/jit/x86/emit.ts also writes light ones, which have no C signature: entry.cc calls
// them with few registers saved.
using CompiledHandler = jit::Ending(Block* block);

// A probed instruction in one process.
struct ProbedInstruction {
  uint64_t address;
  uint64_t bias;
  // The address of its light handler, or 0.
  uint64_t light;
  // Its part of `Config::sites`.
  uint32_t firstSite;
  uint32_t siteCount;
};

struct Unit {
  vm::Program program;
  vm::Variables* variables;
  vm::Counters* placeCounters;
  Recorder recorder;
  // The number of its first place among those of all units.
  uint64_t firstPlace;
  // The offset of its vm::OwnCounts in a thread's counters.
  uint64_t ownCountsAt;
};

// A site with all that a hit needs of it looked up, since a chain of loads would cost as much as a short handler.
struct ReadySite {
  const Unit* unit;
  const vm::Site* site;
  const vm::Counters* counters;
  // Null if it is interpreted.
  CompiledHandler* handler;
  uint32_t unitIndex;
  uint32_t place;
  // The offset of the place's count of exits in a thread's counters.
  uint64_t exitsAt;
};

// In the shared memory: each of the first `count` writers has `bytes` of counters to itself.
struct ThreadCounters {
  uint64_t at;
  uint64_t bytes;
  uint64_t count;
};

// The declared variables, if a handler here uses any.
struct DataArea {
  uint8_t* start;
  uint64_t size;
  uint64_t stride;
  uint64_t shardCount;
  uint64_t waitMs;
};

// In the agent's code, where only the tracer can write. entry.cc knows where the first four are.
struct Config {
  SharedMemory* sharedMemory;
  const uint64_t* blocks;
  const ReadySite* sites;
  Ring ring;
  ThreadCounters counters;
  DataArea data;
  // The vDSO's clock_gettime, unless that would make a system call.
  int (*readClock)(int, void*);
  uint64_t logsTime;
  uint64_t logsName;
  uint64_t logsUid;
  uint64_t waitsForRing;
  uint64_t hasRdpid;
  // From the start of a block.
  uint64_t scopesAt;
  uint64_t framesAt;
  uint64_t symbolsAt;
  uint64_t workAt;
};

// What entry.cc leaves on the target's stack, below the red zone.
struct Entry {
  // Gives `others`, with the arithmetic flags replaced by the saved ones.
  uint64_t flagsIn(uint64_t others) const {
    return (others & ~uint64_t{0x8d5}) | (flags >> 8 & 0xd5) | (flags & 1) << 11;
  }

  // As `lahf; seto %al` leave them, which is several times cheaper than `pushf`.
  uint64_t flags;
  uint64_t rax;
  uint64_t returnAddress;
};

constexpr uint32_t kRegisterWords = 27;

// The thread that a block belongs to.
struct Identity {
  uint32_t pid;
  uint32_t tid;
  // Its number for `SharedMemory::writer`.
  uint32_t writer;
  // Tells its frames from those of the block's earlier threads.
  uint32_t generation;
};

// What the agent asks of the tracer. The first are those of vm::Host.
enum class Service : uint8_t {
  ReadRegister,
  Read,
  Write,
  IsWritable,
  Fact,
  ProcessFact,
  Name,
  Emit,
  Flush,
  Watch,
  SetErrno,
  Stack,
  Symbol,
  Retired,
  // A vm::Facility, and the microseconds of `delay`.
  Facility,
  // The mask of `signal`.
  Signal,
  // The thread waits for a lock whose holder may be at a stop.
  RunLockHolder,
  // From a hook: the tracer is to see the system call that comes next.
  WatchCall,
};

struct Request {
  Service service;
  // A futex, which the tracer clears when it has answered.
  uint32_t isPending;
  uint64_t unit;
  uint64_t first;
  uint64_t second;
  uint64_t third;
  uint64_t answer[2];
};

// What is safe for a thread just now. The tracer changes it only while the thread is stopped.
struct Rights {
  bool operator==(const Rights&) const = default;

  uint8_t mayCall[kCallCount];
  // The fallback trap handler is installed and the thread's mask is watched, so a trap is safe whatever the thread
  // blocks.
  uint8_t mayTrap;
  // A fault would make the kernel change neither the thread's mask nor the signal's action.
  uint8_t mayFault;
  // Every call that takes memory away changes the mapping epoch.
  uint8_t mayCache;
  // The thread stops at its next system call, so a hook need not ask for that.
  uint8_t isWatched;
};

// An id as the kernel gave it to the thread, and as the tracer sees it.
struct KnownId {
  uint64_t innerPlusOne;
  uint64_t outer;
};

struct CheckedPage {
  // Twice the page's number, and 1 more if it is writable.
  uint64_t tag;
  uint64_t epoch;
};

constexpr uint64_t kCheckedPages = 512;

// The start of a block: the agent's state for one thread, in memory that is private to its process. The agent's stack
// lies below. entry.cc knows the offsets of the first six fields.
struct BlockHead {
  // As `user_regs_struct`, up to `ss`.
  uint64_t registers[kRegisterWords];
  Entry* entry;
  uint8_t isBusy;
  // The tracer waits for the end of this hit.
  uint8_t mustReport;
  // Else only rcx, rdx, rsi and rdi are in `registers`, and the thread still has the rest.
  uint8_t hasSavedAll;
  jit::State compiled;
  // The values of a lock's word, and of its waiter, for which this thread has timed out before.
  uint64_t stuckLock;
  uint64_t stuckWaiter;
  // One more than the ring's tail at which it has timed out.
  uint64_t stuckTail;
  Rights rights;
  Identity identity;
  // The number of the last page that faulted.
  uint64_t badPage;
  Request request;
  HookedCall hookedCall;
  KnownId knownIds[kIdCount];
};

struct Block : BlockHead {
  CheckedPage checkedPages[kCheckedPages];
  vm::Scratch scratch;
  StackCache stackCache;
};

// The offsets of labels in the agent's code. This table lies at the agent's ELF entry point, and counts from there.
// entry.cc has most of the labels.
struct Symbols {
  uint32_t config;
  uint32_t enter;
  uint32_t raxSaved;
  uint32_t flagsSaved;
  uint32_t afterNoThreadState;
  uint32_t claimed;
  uint32_t finished;
  uint32_t afterReport;
  uint32_t restoreFlags;
  uint32_t leave;
  uint32_t afterService;
  uint32_t copy;
  uint32_t copyFailed;
  uint32_t callTest;
  uint32_t afterCall;
  uint32_t hookState;
  uint32_t hookFilter;
  uint32_t hookEnd;
};

}  // namespace agent
