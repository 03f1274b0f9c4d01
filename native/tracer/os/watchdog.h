// The watchdog is the tracer's parent, and cleans up if the tracer dies. It traces the tracer, which therefore stops at
// its exit even after SIGKILL, with its own tracees still attached.
#pragma once

#include <csignal>
#include <functional>

#include "tracee.h"

// Set by SIGTERM, which also comes when our parent dies.
extern volatile sig_atomic_t mustStop;

// Gives 0 in the tracer, and the tracer's id in the watchdog.
pid_t forkTracer();
// Returns when the tracer has ended. `atItsExit` runs while the tracer is held at its exit; `onEnd` sees the end of
// every child.
void watchTracer(pid_t tracer, const std::function<void()>& atItsExit,
                 const std::function<void(const Event&)>& onEnd = {});
