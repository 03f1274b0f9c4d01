// Runs a seccomp filter, which is classic BPF, on a call of which only a part may be known.
#pragma once

#include <linux/audit.h>
#include <linux/filter.h>

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

namespace seccomp {

// An argument with no value may be anything.
using Arguments = std::array<std::optional<uint64_t>, 6>;

struct Call {
  int number = 0;
  Arguments arguments{};
  uint32_t architecture = AUDIT_ARCH_X86_64;
  // The address after the instruction that makes the call.
  std::optional<uint64_t> ip{};
};

using Program = std::vector<sock_filter>;

// True only if the program lets the call run whatever its unknown parts are.
bool alwaysAllows(const Program& program, const Call& call);

}  // namespace seccomp
