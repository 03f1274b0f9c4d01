// The machine code and data of the fallback trap handler, a SIGTRAP handler inside the target. It runs only when the
// tracer is dead. It sends a thread that ran into a breakpoint on to that breakpoint's trampoline, and passes any other
// SIGTRAP to the target's own disposition.
#pragma once

#include <cstdint>
#include <span>

namespace fallback {

// The kernel's `struct sigaction`.
struct Action {
  static constexpr uint64_t kDefault = 0;
  static constexpr uint64_t kIgnore = 1;

  uint64_t handler;
  uint64_t flags;
  uint64_t restorer;
  uint64_t mask;
};

// The start of the handler's page. Its code follows.
struct Page {
  static constexpr uint64_t kMagic = 0x217365626f727064;  // "dprobes!"

  uint64_t magic;
  uint64_t firstTable;
  Action targetAction;
};

// One of a linked list of tables that say where to resume after each int3 of ours. Its rows follow.
struct Table {
  uint64_t next;
  uint64_t rowCount;
};

struct Row {
  uint64_t afterBreakpoint;
  uint64_t resumeAt;
};

// Its last byte is an int3, by which a thread that blocks SIGTRAP dies of it.
std::span<const uint8_t> code(bool is64Bit);

}  // namespace fallback
