// The agent's program, which lies beside ours, as it is to be in memory.
#pragma once

#include <optional>
#include <vector>

#include "../agent/layout.h"

class AgentImage {
 public:
  // Null if it cannot be read.
  static const AgentImage* get();

  uint64_t size() const { return bytes_.size(); }
  // From the start of the image.
  const agent::Landmarks& landmarks() const { return landmarks_; }
  std::vector<uint8_t> loadedAt(uint64_t address) const;

 private:
  static std::optional<AgentImage> read();

  std::vector<uint8_t> bytes_;
  // Where a word holds an address, and that address.
  std::vector<std::pair<uint64_t, uint64_t>> relocations_;
  agent::Landmarks landmarks_{};
};
