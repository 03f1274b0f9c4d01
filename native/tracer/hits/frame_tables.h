// Finds where the call-frame information of a process's code is in its memory.
#pragma once

#include "../../vm/unwind.h"
#include "../os/memory.h"

// `mapping` is the executable one that holds the address.
vm::CodeObject describeCode(pid_t task, const Memory& memory, const procfs::Mappings& mappings,
                            const procfs::Mapping& mapping, uint64_t address);
