// Whether a thread's seccomp filters let it make a system call of ours.
#pragma once

#include "../os/tracee.h"
#include "program.h"

namespace seccomp {

// What is known of a thread's filters at one moment. Reading them costs more than evaluating them for many calls.
class Filters {
 public:
  // Filters can be read only from a stopped thread, by a tracer that has CAP_SYS_ADMIN and no filter itself.
  explicit Filters(const Tracee& thread);

  // True only if the call is known to run. One that the filters would fail with an errno is not allowed either.
  bool allow(const Call& call) const;
  bool areUnknown() const { return kind_ == Kind::Unknown; }

 private:
  enum class Kind : uint8_t { Read, Ours, Unknown, AllowNothing };

  Kind kind_ = Kind::Read;
  std::vector<Program> programs_;
};

// Whether this tracer may read filters at all.
bool canReadFilters();

}  // namespace seccomp
