// The tracer's own seccomp filters, as in a container. A filtered process may read no filter, but it can try its own.
#pragma once

#include <sys/types.h>

#include "program.h"

namespace seccomp {

// `set` is a key of /proc/PID/status, such as CapEff.
bool hasAdminCapability(pid_t task, const char* set);

// Whether the task has inherited the filters that we have, and has no others. An equal count alone does not show it.
bool hasOurFilters(pid_t task);

// A child of ours tries the call, and is killed before it has any effect. Unknown arguments are tried as 0 and -1.
bool ourFiltersAllow(const Call& call);

}  // namespace seccomp
