// The copy of a thread from which the command unwinds its stack. src/output/backtrace/snapshot.ts has the layout.
#pragma once

#include <functional>
#include <string>

#include "../target/thread.h"

// A mapping as a snapshot holds it. `copy` gives the bytes between two addresses.
std::string describeMapping(pid_t tid, const procfs::Mapping& mapping,
                            const std::function<std::string(uint64_t, uint64_t)>& copy);

// `item` is where the placeholder of `log backtrace` is in the record's data.
std::string takeSnapshot(vm::Host& host, const Registers& registers, uint32_t item, uint32_t logMax);
