// ELF core files of stopped processes.
#pragma once

#include <vector>

#include "tracee.h"

struct CoreThread {
  Tracee tracee;
  Registers registers;
};

// The threads must be in ptrace stops. A debugger will select the first. Both functions give 0, or the errno.
int writeCore(int fd, pid_t pid, const std::vector<CoreThread>& threads);
// Traces the process while its core is written. A process that was stopped stays so.
int writeCoreOf(int fd, pid_t pid, pid_t firstThread);
