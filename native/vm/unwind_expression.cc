// The DWARF expressions of call-frame information, as in PLTs, signal frames and functions that realign the stack.
#include "unwind_cfi.h"
#include "unwind_cursor.h"

namespace vm {
namespace {

constexpr uint32_t kMostSteps = 256;
constexpr uint32_t kStackDepth = 16;

// DW_OP_*
enum Operation : uint8_t {
  kDeref = 0x06,
  kConst1u = 0x08,
  kConst8s = 0x0f,
  kConstu,
  kConsts,
  kDup,
  kDrop,
  kOver,
  kSwap = 0x16,
  kAnd = 0x1a,
  kMinus = 0x1c,
  kMul = 0x1e,
  kNeg,
  kNot,
  kOr,
  kPlus,
  kPlusUconst,
  kShl,
  kShr,
  kXor = 0x27,
  kBra,
  kEq,
  kGe,
  kGt,
  kLe,
  kLt,
  kNe,
  kSkip,
  kLit0,
  kLit31 = 0x4f,
  kBreg0 = 0x70,
  kBreg31 = 0x8f,
  kBregx = 0x92,
  kNop = 0x96,
};

class Evaluator {
 public:
  Evaluator(StackSource& source, uint32_t wordBytes, const FrameRegisters& registers, uint64_t expression)
      : source_(source), wordBytes_(wordBytes), registers_(registers), cursor_(source, wordBytes, expression) {}

  StackSource::Word run(uint64_t first) {
    const uint64_t length = cursor_.leb();
    const uint64_t start = cursor_.at;
    push(first);
    for (uint32_t steps = 0; cursor_.at - start < length && !cursor_.hasFailed; steps++) {
      if (steps == kMostSteps) cursor_.fail();
      execute(cursor_.byte());
    }
    const uint64_t value = pop();
    return {value, !cursor_.hasFailed};
  }

 private:
  void push(uint64_t value) {
    if (depth_ == kStackDepth) {
      cursor_.fail();
    } else {
      stack_[depth_++] = cursor_.cutToWord(value);
    }
  }

  uint64_t pop() { return depth_ == 0 ? cursor_.fail() : stack_[--depth_]; }
  uint64_t peek(uint32_t below) { return below < depth_ ? stack_[depth_ - 1 - below] : cursor_.fail(); }

  void pushRegister(uint64_t number) {
    push(registers_.has(number) ? registers_.values[number] + cursor_.signedLeb() : cursor_.fail());
  }

  void pushConstant(uint32_t form) {
    const uint32_t bytes = 1U << (form / 2);
    push(form % 2 == 0 ? cursor_.fixed(bytes) : cursor_.signedFixed(bytes));
  }

  void dereference() {
    const StackSource::Word word = source_.load(pop(), wordBytes_);
    push(word.isValid != 0 ? word.value : cursor_.fail());
  }

  void branchIf(bool isTaken) {
    const uint64_t distance = cursor_.signedFixed(2);
    if (isTaken) cursor_.at += distance;
  }

  // clang-format off
  void execute(uint8_t code) {
    if (code >= kLit0 && code <= kLit31) return push(code - kLit0);
    if (code >= kBreg0 && code <= kBreg31) return pushRegister(code - kBreg0);
    if (code >= kConst1u && code <= kConst8s) return pushConstant(code - kConst1u);
    switch (code) {
      case kNop: return;
      case kDeref: return dereference();
      case kBregx: return pushRegister(cursor_.leb());
      case kConstu: return push(cursor_.leb());
      case kConsts: return push(cursor_.signedLeb());
      case kDup: return push(peek(0));
      case kOver: return push(peek(1));
      case kDrop: pop(); return;
      case kNeg: return push(-pop());
      case kNot: return push(~pop());
      case kPlusUconst: return push(pop() + cursor_.leb());
      case kSkip: return branchIf(true);
      case kBra: return branchIf(pop() != 0);
      default: break;
    }
    const uint64_t second = pop();
    push(combine(code, pop(), second));
  }

  uint64_t combine(uint8_t code, uint64_t a, uint64_t b) {
    const auto left = static_cast<int64_t>(Cursor::extendSign(a, 8 * wordBytes_));
    const auto right = static_cast<int64_t>(Cursor::extendSign(b, 8 * wordBytes_));
    switch (code) {
      case kSwap: push(b); return a;
      case kAnd: return a & b;
      case kOr: return a | b;
      case kXor: return a ^ b;
      case kPlus: return a + b;
      case kMinus: return a - b;
      case kMul: return a * b;
      case kShl: return b < 64 ? a << b : 0;
      case kShr: return b < 64 ? a >> b : 0;
      case kEq: return left == right;
      case kNe: return left != right;
      case kGe: return left >= right;
      case kGt: return left > right;
      case kLe: return left <= right;
      case kLt: return left < right;
      default: return cursor_.fail();
    }
  }
  // clang-format on

  StackSource& source_;
  const uint32_t wordBytes_;
  const FrameRegisters& registers_;
  Cursor cursor_;
  uint32_t depth_ = 0;
  uint64_t stack_[kStackDepth] = {};
};

}  // namespace

StackSource::Word evaluate(StackSource& source, uint32_t wordBytes, const FrameRegisters& registers,
                           uint64_t expression, uint64_t first) {
  return Evaluator(source, wordBytes, registers, expression).run(first);
}

}  // namespace vm
