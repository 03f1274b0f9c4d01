// The agent's executable, which lies beside ours, laid out as it will be in a target's memory.
#pragma once

#include <optional>
#include <vector>

#include "../../agent/layout.h"

class AgentImage {
 public:
  // Null if the file cannot be read.
  static const AgentImage* get();

  uint64_t size() const { return bytes_.size(); }
  // The offsets are from the start of the image.
  const agent::Symbols& symbols() const { return symbols_; }
  std::vector<uint8_t> loadedAt(uint64_t address) const;

 private:
  static std::optional<AgentImage> read();

  std::vector<uint8_t> bytes_;
  // Pairs of offsets in the image: a word that holds an address, and what it points to.
  std::vector<std::pair<uint64_t, uint64_t>> relocations_;
  agent::Symbols symbols_{};
};
