// Warnings to the command that are given once in a run, however many processes cause them.
#pragma once

#include <set>

#include "../target/thread.h"

// Why a kill of the tracer may take a process with it. src/engine/process/messages.ts has the words.
enum Unprotected : uint8_t { kFilterForbidsHandler, kInstallFailed, kHandlerFaults, kSetsTrapAction, kBlocksTrap };

class Notices {
 public:
  explicit Notices(const Session& session) : session_(session) {}

  void tellOnce(const std::string& what, const Thread& thread, int cause) {
    if (told_.emplace(what, cause).second) session_.tell(what, thread.process->pid, cause);
  }

  // The message has the size of our mappings in KiB.
  void tellCrowding(const std::string& what, const Thread& thread, const AgentMapping& agentMapping) {
    if (told_.emplace(what, 0).second) session_.tell(what, thread.process->pid, agentMapping.mappedBytes() >> 10);
  }

 private:
  const Session& session_;
  std::set<std::pair<std::string, int>> told_;
};
