// The keeper traces the tracer, which then stops at its exit even after SIGKILL, with its own tracees still attached.
#pragma once

#include <csignal>
#include <functional>

#include "tracee.h"

// Set by SIGTERM, which also comes when our parent dies.
extern volatile sig_atomic_t mustStop;

// Gives 0 in the tracer, and the tracer's id in the keeper.
pid_t forkTracer();
// Returns when the tracer has ended. `atItsExit` runs while it is held there; `onEnd` sees the end of every child.
void keepTracer(pid_t tracer, const std::function<void()>& atItsExit,
                const std::function<void(const Event&)>& onEnd = {});
