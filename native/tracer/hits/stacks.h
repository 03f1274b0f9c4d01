// The tracer's part in unwinding stacks.
#pragma once

#include "../os/cpu_clock.h"
#include "../target/thread.h"

// Answers `Service::Stack`: stores the vm::CodeObject of `address` at `into`. The target can forge the arguments.
uint64_t answerStackRequest(const Session& session, Thread& thread, uint64_t address, uint64_t into);
// As `vm::Host::symbol`.
int64_t lookUpSymbol(const Session& session, const Thread& thread, vm::Host& host, uint64_t address, uint64_t query,
                     uint8_t* string);

// As `vm::Host::userStack`, for a stopped thread.
uint32_t unwindStopped(const Session& session, const Thread& thread, vm::Host& host, const Registers& registers,
                       uint64_t* into, uint32_t most, bool isAtCall);
// The same for a sample, whose thread has run on.
uint32_t unwindSample(const Session& session, const Thread& thread, vm::Host& host, const Sample& sample,
                      uint64_t* into, uint32_t most);
