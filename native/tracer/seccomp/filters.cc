#include "filters.h"

#include <linux/seccomp.h>
#include <unistd.h>

#include <algorithm>

#include "../os/procfs.h"
#include "own_filters.h"

namespace seccomp {
namespace {

// Empty unless all the filters can be read. The oldest has index 0, so one that is added meanwhile moves no other.
std::vector<Program> readPrograms(const Tracee& thread) {
  for (std::vector<Program> programs;;) {
    const long length = thread.attempt(PTRACE_SECCOMP_GET_FILTER, programs.size(), 0);
    if (length < 0) return errno == ENOENT ? programs : std::vector<Program>();
    Program program(length);
    if (thread.attempt(PTRACE_SECCOMP_GET_FILTER, programs.size(), program.data()) != length) return {};
    programs.push_back(std::move(program));
  }
}

}  // namespace

Filters::Filters(const Tracee& thread) {
  const std::string field = procfs::statusField(thread.tid(), "Seccomp");
  const uint64_t mode = strtoull(field.c_str(), nullptr, 10);
  if (mode == SECCOMP_MODE_FILTER) {
    programs_ = readPrograms(thread);
    if (programs_.empty()) kind_ = hasOurFilters(thread.tid()) ? Kind::Ours : Kind::Unknown;
  } else if (field.empty()) {
    // Either the kernel has no seccomp, or /proc does not show us the thread.
    if (!procfs::statusField(getpid(), "Seccomp").empty()) kind_ = Kind::AllowNothing;
  } else if (mode != SECCOMP_MODE_DISABLED) {
    // Strict mode, or the mode of a thread that a filter has just condemned: its next call would make the kernel warn.
    kind_ = Kind::AllowNothing;
  }
}

bool Filters::allow(const Call& call) const {
  if (kind_ == Kind::Ours) return ourFiltersAllow(call);
  const auto allowsIt = [&](const Program& program) { return alwaysAllows(program, call); };
  return kind_ == Kind::Read && std::ranges::all_of(programs_, allowsIt);
}

bool canReadFilters() {
  return procfs::statusNumber(getpid(), "Seccomp") == 0 && hasAdminCapability(getpid(), "CapEff");
}

}  // namespace seccomp
