// Unwinds the stack of the agent's own thread, and names the addresses of its process.
#pragma once

#include "../vm/unwind.h"

namespace agent {

struct Block;

// What a thread remembers between two stacks. It starts as zeros, or as an earlier thread of the process left it.
struct StackCache {
  vm::UnwindCache unwinding;
  // These two serve a process that can unmap memory without changing the mapping epoch.
  uint64_t stackCount;
  uint8_t chunk[512];
};

// As `vm::Host::userStack`.
uint32_t unwindStack(Block& block, uint64_t* into, uint32_t most, bool isAtCall);
// As `vm::Host::symbol`.
int64_t lookUpSymbol(Block& block, uint64_t address, uint64_t query, uint8_t* string);

}  // namespace agent
