// Call-frame information: DWARF 5, section 6.4, in the form that the LSB gives it in `.eh_frame`.
#pragma once

#include "unwind.h"

namespace vm {

// The general registers and the return address.
constexpr uint32_t kDwarfRegisters = 17;

struct DwarfNumbers {
  static constexpr DwarfNumbers of(uint32_t wordBytes) {
    return wordBytes == 8 ? DwarfNumbers{6, 7, 16} : DwarfNumbers{5, 4, 8};
  }

  uint32_t bp;
  uint32_t sp;
  uint32_t ip;
};

// By their DWARF numbers.
struct FrameRegisters {
  bool has(uint64_t number) const { return number < kDwarfRegisters && (known >> number & 1) != 0; }

  void set(uint32_t number, uint64_t value) {
    values[number] = value;
    known |= 1U << number;
  }

  uint64_t values[kDwarfRegisters];
  uint32_t known;
};

struct RegisterRule {
  enum Kind : uint8_t { kSame, kUndefined, kAtOffset, kIsOffset, kInRegister, kAtExpression, kIsExpression };

  Kind kind;
  // An offset from the frame's address, a register's number, or the address of an expression's length.
  uint64_t operand;
};

// What holds at one instruction.
struct CfiRow {
  uint64_t frameRegister;
  uint64_t frameOffset;
  // Unless it is 0, the address of an expression that replaces the register and offset.
  uint64_t frameExpression;
  RegisterRule saved[kDwarfRegisters];
  bool isSignalFrame;
};

enum class CfiResult : uint8_t { Found, Absent, Malformed };

CfiResult findRow(StackSource& source, const CodeObject& object, uint32_t wordBytes, uint64_t address, CfiRow& row);

// unwind_expression.cc. `first` starts on the expression's stack. Invalid if it is malformed, or needs what is unknown.
StackSource::Word evaluate(StackSource& source, uint32_t wordBytes, const FrameRegisters& registers,
                           uint64_t expression, uint64_t first);

}  // namespace vm
