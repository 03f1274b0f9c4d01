// What happens when a thread reaches a site: frames, `ignore` and `maxhits`, the handler, its records and the counts.
#pragma once

#include "machine.h"

namespace vm {

constexpr uint64_t kDisabled = 1;
constexpr uint64_t kRemoved = 2;
constexpr uint64_t kTooFast = 4;

// The counts of one place, as src/engine/process/counters.ts reads them.
struct Counters {
  uint64_t arrivals;
  uint64_t exits;
  uint64_t aborts;
  uint64_t overruns;
  uint64_t missed;
  uint64_t faults;
  Fault lastFault;
  // Any of kDisabled, kRemoved and kTooFast. Once it is not 0, no further run starts.
  uint64_t retired;
  // Records that a hit sent before its last.
  uint64_t parts;
  // When the arrivals were last a multiple of `maxRate`.
  uint64_t windowStart;
};

// A thread's own part of a place's `exits` and `aborts`, which it adds to with no atomic instruction.
struct OwnCounts {
  uint64_t exits;
  uint64_t aborts;
};

struct Context;

// Runs a site's code in place of the interpreter.
class Runner {
 public:
  virtual const Outcome& run(const Context& context, const Site& site, Saved& saved, Host& host) = 0;

 protected:
  ~Runner() = default;
};

struct Context {
  Program program;
  Variables& variables;
  // One for each place.
  Counters* placeCounters;
  Scratch& scratch;
  // Only a program with microcode needs it.
  Data* data = nullptr;
  Runner* runner = nullptr;
  // One for each place.
  OwnCounts* ownCounts = nullptr;
};

// What a place's stack pointers count from: 0, or in Go, which moves stacks, the upper end of the goroutine's.
uint64_t stackOrigin(const Place& place, Host& host);

enum class Facility : uint8_t { None, Debugger, CrashDump, CoreDump, Return };

// Gives what the handler's `exit n` or `return` asks for.
Facility reachSite(const Context& context, const Site& site, Host& host);

}  // namespace vm
