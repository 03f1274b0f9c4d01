// Whether a thread's seccomp filters let it make a system call of ours.
#pragma once

#include <array>
#include <optional>

#include "thread.h"

namespace seccomp {

// An argument with no value may be anything.
using Arguments = std::array<std::optional<uint64_t>, 6>;

// For a stopped 64-bit thread. True only if the call is known to be allowed, from any address.
bool allows(const Thread& thread, int number, const Arguments& arguments = {});

}  // namespace seccomp
