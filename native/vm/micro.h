// The micro-instructions and what they work on. src/model/plan/micro.ts says what each does; a test compares the lists.
#pragma once

#include <initializer_list>

#include "bytes.h"

namespace vm {

enum class Micro : uint8_t {
  Add,
  Subtract,
  Multiply,
  Divide,
  And,
  Or,
  Xor,
  ShiftLeft,
  ShiftRight,
  ShiftSigned,
  Less,
  Same,
  IfSame,
  IfNotSame,
  IfLess,
  IfNotLess,
  IfBelow,
  IfNotBelow,
  Jump,
  Call,
  Return,
  Push,
  Pop,
  Load,
  LoadByte,
  Store,
  StoreByte,
  Copy,
  Compare,
  Hash,
  Measure,
  Read,
  Name,
  Lock,
  Emit,
  Raise,
  Stack,
  Frame,
  Constant,
  KernelSymbol,
  UserSymbol,
};

constexpr uint32_t kMicroRegisters = 256;
constexpr uint32_t kBusyRegister = 1;
constexpr uint32_t kCursorRegister = 2;
constexpr uint32_t kClearedRegisters = 8;
constexpr uint32_t kGraceSteps = 256;
constexpr uint64_t kDataBase = uint64_t{1} << 28;
constexpr uint64_t kShardBase = 2 * kDataBase;
constexpr uint64_t kMaxSpan = 65536;

class Host;

// The bits of `Site::locks`.
enum Locks : uint8_t { kAreaLock = 1, kShardLock = 2 };

// The memories of a program that has microcode. It serves one hit at a time.
class Data {
 public:
  // Takes the wanted locks that the hit lacks, the shard's first. False if one cannot be had.
  bool lock(uint64_t wanted, Host& host) {
    for (const Locks which : {kShardLock, kAreaLock}) {
      if ((wanted & ~held_ & which) != 0 && !take(which, host)) return false;
      held_ |= wanted & which;
    }
    return true;
  }

  void unlock() {
    if (held_ != 0) release(held_);
    held_ = 0;
  }

  // `Settings::areaSize` bytes that all hits share, and as many in the thread's shard.
  uint8_t* area = nullptr;
  uint8_t* shard = nullptr;
  // `workSize` + `span` + 1 bytes that the hit has to itself.
  uint8_t* work = nullptr;
  uint64_t registers[kMicroRegisters];

 protected:
  ~Data() = default;
  virtual bool take(Locks which, Host& host) = 0;
  virtual void release(uint64_t held) = 0;

 private:
  uint64_t held_ = 0;
};

inline uint64_t mixHash(uint64_t hash, uint64_t word) {
  const uint64_t product = (hash ^ word) * 0x9e3779b97f4a7c15;
  return product ^ product >> 32;
}

inline uint64_t hashBytes(const uint8_t* from, uint64_t length) {
  uint64_t hash = 0;
  for (uint64_t done = 0; done < length; done += kWord) {
    const auto rest = static_cast<uint32_t>(length - done);
    hash = mixHash(hash, rest < kWord ? loadBytes(from + done, rest) : loadWord(from + done));
  }
  return hash;
}

inline uint64_t measure(const uint8_t* from, uint64_t most) {
  uint64_t length = 0;
  while (length < most && from[length] != 0) length++;
  return length;
}

}  // namespace vm
