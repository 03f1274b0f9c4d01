// The last steps of a process that is to become a command.
#pragma once

#include <unistd.h>

#include <csignal>

// Waits for a byte. If the other end goes away first, the command does not run.
inline void passGate(int gate) {
  char go = 0;
  if (read(gate, &go, 1) != 1) _exit(125);
  close(gate);
}

// Returns only if it fails.
inline void execute(char** command) {
  signal(SIGTERM, SIG_DFL);
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, nullptr);
  execvp(command[0], command);
}
