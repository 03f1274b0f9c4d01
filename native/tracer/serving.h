// The tracer of an inserted program, which the daemon starts: see docs/internals/process-engine.md.
#pragma once

// Descriptor 3 is the daemon's socket, 4 the folder for the last counts, and the modules' files follow.
// Returns in both the watchdog and the tracer, when no probe is left.
int serveDaemon();
