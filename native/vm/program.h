// A plan as the interpreter reads it: the flat image that src/engine/process/program-image.ts writes.
#pragma once

#include <stddef.h>
#include <stdint.h>

namespace vm {

constexpr uint32_t kStackWords = 1024;
constexpr uint32_t kMaxCallDepth = 32;
constexpr uint32_t kLastSignal = 64;
// The microseconds for which one hit can delay its thread.
constexpr uint64_t kMaxDelay = 60'000'000;
constexpr uint32_t kMaxVariables = 256;
constexpr uint32_t kMaxHistograms = 12;
constexpr uint32_t kHistogramBuckets = 64;
constexpr uint32_t kMaxHeapBlocks = 64;
constexpr uint32_t kSavedWords = 16;
// No `logmax`, `ex_logmax` or `heapsize` is larger.
constexpr uint32_t kMaxBytes = 65536;

struct Settings {
  uint64_t wordBits;
  // The module's own, which a script's words may exceed.
  uint64_t pointerBytes;
  uint64_t id;
  uint64_t vars;
  uint64_t gvars;
  uint64_t jmpMax;
  uint64_t logMax;
  uint64_t exLogMax;
  uint64_t autoStackTrace;
  uint64_t stepMax;
  // Hits a second; 0 for no limit.
  uint64_t maxRate;
  // These four are 0 for a program without microcode.
  uint64_t areaSize;
  uint64_t workSize;
  uint64_t span;
  uint64_t lockWait;
  uint64_t instructionCount;
  uint64_t placeCount;
  uint64_t siteCount;
  uint64_t constantBytes;
  uint64_t nameLength;
};

struct Instruction {
  uint64_t opcode;
  uint64_t operand;
};

struct Place {
  uint64_t address;
  uint64_t major;
  uint64_t minor;
  uint64_t ignore;
  int64_t maxHits;
  uint64_t exceptionMask;
  uint64_t heapSize;
  uint64_t every;
  uint64_t inRing;
  uint64_t abortsOnFault;
  uint64_t hasWithin;
  // Only a dynamic watchpoint has one.
  uint64_t watchLength;
  // `OnGoroutine` in src/model/program/binding.ts.
  uint64_t isOnGoroutine;
  uint64_t goroutineIdAt;
  // The offset of its list in the table of src/model/plan/constants.ts.
  uint64_t constants;
};

enum class Role : uint8_t { Hit, Entry, Return, SharedReturn, Escape, Enter, Leave, Interposable, AfterCall, Discard };

struct Site {
  uint64_t place;
  uint64_t role;
  uint64_t start;
  // The `Locks` that its first `Lock` takes together.
  uint64_t locks;
};

// A view of an image, whose code has passed the loader's check.
struct Program {
  explicit Program(const void* image)
      : settings(*static_cast<const Settings*>(image)),
        code(reinterpret_cast<const Instruction*>(&settings + 1)),
        places(reinterpret_cast<const Place*>(code + settings.instructionCount)),
        sites(reinterpret_cast<const Site*>(places + settings.placeCount)),
        constants(reinterpret_cast<const uint64_t*>(sites + settings.siteCount)),
        name(reinterpret_cast<const uint8_t*>(constants) + settings.constantBytes) {}

  // The same view, for a process that has the image at that address.
  Program movedTo(uint64_t image) const { return {*this, image - reinterpret_cast<uint64_t>(&settings)}; }

  // The place's string with this index, or an empty one: its length, and then its bytes.
  const uint64_t* constant(const Place& place, uint64_t index) const {
    const uint64_t* list = &constants[place.constants / sizeof(uint64_t)];
    return index < list[0] ? &constants[list[1 + index] / sizeof(uint64_t)] : constants;
  }

  const Settings& settings;
  const Instruction* code;
  const Place* places;
  const Site* sites;
  const uint64_t* constants;
  const uint8_t* name;

 private:
  template <typename Part>
  static const Part* moved(const Part* part, uint64_t by) {
    return reinterpret_cast<const Part*>(reinterpret_cast<uint64_t>(part) + by);
  }

  Program(const Program& here, uint64_t by)
      : settings(*moved(&here.settings, by)),
        code(moved(here.code, by)),
        places(moved(here.places, by)),
        sites(moved(here.sites, by)),
        constants(moved(here.constants, by)),
        name(moved(here.name, by)) {}
};

// The words of a constant, with that of its length.
inline uint64_t wordsOf(const uint64_t* constant) { return 1 + (constant[0] + sizeof(uint64_t) - 1) / sizeof(uint64_t); }

struct Variables {
  uint64_t locals[kMaxVariables];
  uint64_t buckets[kMaxHistograms][kHistogramBuckets];
  uint64_t globals[kMaxVariables];
};

// What a function's entry keeps for its return.
struct Saved {
  uint64_t words[kSavedWords];
  // The process that counts the return as missed until a site sees it, or 0. A child of `fork` has a copy of the frame.
  uint32_t missedBy;
  // The call has passed an `escape` site.
  bool hasEscaped;
};

struct Frame {
  Saved saved;
  // Tells a frame that longjmp left behind from that of a later call at the same depth.
  uint64_t returnAddress;
};

// The outermost call, in one thread, of the function that a place must be `within`.
struct Scope {
  // Counted from `stackOrigin`. With no call it is 0.
  uint64_t sp;
  // What stays the same while the call lasts.
  uint64_t witness;
};

}  // namespace vm
