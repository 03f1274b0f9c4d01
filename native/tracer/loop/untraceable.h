// Programs that do not work as they should while we trace them.
#pragma once

#include "../target/thread.h"

// A process can have only one tracer, so a program that uses ptrace fails while we trace it or its children.
bool mayUsePtrace(const Thread& thread);
// The kernel withholds a set-uid program's privileges, and a file's capabilities, while an ordinary user traces it.
bool wouldLosePrivileges(const Thread& thread, const std::string& file);
