// Finds where a mapped file makes the system calls that the tracer must know of.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "memory.h"

// What a process can do by a system call that matters to us. Sets of these are bit masks.
enum Deed : uint8_t { kUnmapping = 1, kLoading = 2, kExecuting = 4, kFiltering = 8, kAllDeeds = 15 };

struct CallSite {
  // For libc's `syscall()`, which takes the number as an argument.
  static constexpr int kAnyNumber = -1;

  unsigned deeds() const;

  // Of the `syscall` instruction, from the start of the mapping.
  uint64_t offset;
  int number;
  // The five bytes before it, if they are one instruction that can run anywhere, and run twice.
  std::optional<std::array<uint8_t, 5>> lead;
  // The last five bytes of each eight-byte nop that a short jump from there can reach.
  std::vector<uint64_t> paddings;
};

// Numbers that are computed are not found, apart from those of glibc's and Go's own `syscall` functions.
const std::vector<CallSite>& findCallSites(pid_t task, const Memory& memory, const procfs::Mapping& code);

// Reads the files of a process that is still running, so that it is not held up by that later.
void findCallSitesAhead(pid_t task);

bool isFileCode(const procfs::Mapping& mapping);
bool isHookedCall(int number);
