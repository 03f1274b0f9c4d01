// What a handler learns of an address, and the cache in which the agent and the tracer keep it.
// src/model/plan/symbols.ts has the meanings.
#pragma once

#include "bytes.h"

namespace vm {

// A query is a `SymbolPart`, with this bit for an address of the process.
constexpr uint64_t kUserQuery = 4;
constexpr int64_t kInNoFile = -1;
constexpr int64_t kUnread = -4;

// `length` and `text` are laid out as a handler's string.
struct SymbolAnswer {
  int64_t extent;
  uint64_t length;
  uint8_t text[4096];
};

// `string` starts with a word that has the most bytes to write after it, and that is replaced by their number.
inline void storeSymbolText(uint8_t* string, const uint8_t* text, uint64_t length) {
  const uint64_t most = loadWord(string);
  const uint64_t kept = length < most ? length : most;
  storeWord(string, kept);
  copyBytes(string + kWord, text, kept);
}

// It starts as zeros. The agent's is in memory that the target can write, so every position is bounded.
class SymbolCache {
 public:
  // An answer holds while the mapping that it came from is the same.
  struct Key {
    bool operator==(const Key&) const = default;

    uint64_t address;
    uint64_t query;
    // For code, the serial number of its mapping. For data, the mapping epoch.
    uint64_t version;
    bool isCode;
  };

  // As `Host::symbol`. `fetch` fills in a SymbolAnswer that is not here.
  template <typename Fetch>
  int64_t lookUp(const Key& key, uint8_t* string, Fetch fetch) {
    Entry(&set)[2] = sets_[(key.address + key.query) * 0x9e3779b97f4a7c15 >> (64 - kSetBits)];
    const bool isOfProcess = (key.query & kUserQuery) != 0;
    for (const Entry& entry : set) {
      if (!isOfProcess || entry.key != key || written_ - entry.textAt > kRingBytes) continue;
      storeSymbolText(string, &texts_[entry.textAt % kRingBytes], entry.length % sizeof fetched_.text);
      return entry.extent;
    }
    fetched_.extent = kUnread;
    fetched_.length = 0;
    fetch(fetched_);
    const uint64_t length = fetched_.length % sizeof fetched_.text;
    // Mapping memory starts no new epoch, so an address in no file may be in one at any time.
    const bool lasts = fetched_.extent != kUnread && (key.isCode || fetched_.extent != kInNoFile);
    if (isOfProcess && lasts) {
      set[1] = set[0];
      set[0] = {key, fetched_.extent, written_, length};
      copyBytes(&texts_[written_ % kRingBytes], fetched_.text, length);
      written_ += length;
    }
    storeSymbolText(string, fetched_.text, length);
    return fetched_.extent;
  }

 private:
  static constexpr uint32_t kSetBits = 9;
  static constexpr uint64_t kRingBytes = 64 << 10;

  struct Entry {
    Key key;
    int64_t extent;
    // What `written_` was.
    uint64_t textAt;
    uint64_t length;
  };

  uint64_t written_;
  Entry sets_[1 << kSetBits][2];
  SymbolAnswer fetched_;
  // A text that starts near the ring's end runs on past it.
  uint8_t texts_[kRingBytes + sizeof fetched_.text];
};

}  // namespace vm
