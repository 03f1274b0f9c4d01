// The tracer's part in unwinding stacks.
#pragma once

#include "thread.h"

// Answers `Service::Stack`. The target can forge the three arguments.
uint64_t answerStackRequest(const Session& session, Thread& thread, uint64_t first, uint64_t second, uint64_t third);
