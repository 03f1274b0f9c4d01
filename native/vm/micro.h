// The micro-instructions and what they work on. src/plan/micro.ts says what each does; a test compares the lists.
#pragma once

#include <stdint.h>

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
};

constexpr uint32_t kMicroRegisters = 256;
constexpr uint32_t kBusyRegister = 1;
constexpr uint32_t kCursorRegister = 2;
constexpr uint32_t kClearedRegisters = 8;
constexpr uint32_t kGraceSteps = 256;
constexpr uint64_t kDataBase = uint64_t{1} << 28;
constexpr uint64_t kMaxSpan = 65536;

// The memories of a program that has microcode. It serves one hit at a time.
class Data {
 public:
  // False if the hit cannot have its turn.
  virtual bool lock() = 0;
  virtual void unlock() = 0;

  // `Settings::areaSize` bytes that all hits share, and `workSize` + `span` + 1 that the hit has to itself.
  uint8_t* area = nullptr;
  uint8_t* work = nullptr;
  uint64_t registers[kMicroRegisters] = {};

 protected:
  ~Data() = default;
};

}  // namespace vm
