// The copy of a thread from which the command unwinds its stack. src/backtrace/snapshot.ts has the layout.
#pragma once

#include <string>

#include "thread.h"

// `item` is where the placeholder of `log backtrace` is in the record's data.
std::string takeSnapshot(vm::Host& host, const Registers& registers, uint32_t item, uint32_t logMax);
