// The tracer's part in unwinding stacks.
#pragma once

#include "thread.h"

// Answers `Service::Stack`: stores the vm::CodeObject of `address` at `into`. The target can forge the arguments.
uint64_t answerStackRequest(const Session& session, Thread& thread, uint64_t address, uint64_t into, uint64_t unused);
