// Finds where a mapped file makes the system calls that the tracer must know of.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "../os/memory.h"

// The effects of a system call that matter to us. Sets of these are bit masks.
enum Effect : uint8_t { kUnmapping = 1, kLoading = 2, kExecuting = 4, kFiltering = 8, kAllEffects = 15 };

struct CallSite {
  // For libc's `syscall()`, which takes the number as an argument.
  static constexpr int kAnyNumber = -1;

  unsigned effects() const;

  // The offset of the `syscall` instruction from the start of the mapping.
  uint64_t offset;
  int number;
  // The five bytes before the `syscall`, if they are one instruction that can run at any address, and can run twice.
  std::optional<std::array<uint8_t, 5>> lead;
  // Offsets of room for a long jump: the last five bytes of each eight-byte nop that a short jump at the `syscall` can
  // reach.
  std::vector<uint64_t> paddings;
};

// A call whose number is computed is not found, except in the `syscall` functions of glibc and Go.
const std::vector<CallSite>& findCallSites(pid_t task, const Memory& memory, const procfs::Mapping& code);

// Scans a process's files before we stop it, so that its stop is shorter.
void findCallSitesAhead(pid_t task);

bool isFileCode(const procfs::Mapping& mapping);
bool isHookedCall(int number);
