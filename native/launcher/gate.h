// The last steps of a process that is to become a command. It waits at a pipe, the gate, through which
// src/run/foreground/command.ts says what to run, and how to undo what Node has changed.
#pragma once

#include <cstddef>

// What is sent before the command's words and its environment, each of which ends with a zero byte.
struct GateHeader {
  size_t textBytes;
  size_t wordCount;
  size_t ignoredSignals;
  size_t blockedSignals;
  size_t descriptorLimit;
  // A bit for each of the three standard descriptors.
  size_t closedDescriptors;
};

// If the other end goes away first, the process ends and the command does not run.
void readFromGate(int gate, void* into, size_t size);

// Returns only if the command cannot be run, with its name. `errno` has the cause.
const char* runFromGate(int gate);
