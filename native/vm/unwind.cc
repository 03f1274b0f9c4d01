// The walk from frame to frame.
#include "unwind_rules.h"

namespace vm {
namespace {

using Word = StackSource::Word;

// For each of DWARF's registers, its word in user_regs_struct.
constexpr uint8_t kWords64[] = {10, 12, 11, 5, 13, 14, 4, 19, 9, 8, 7, 6, 3, 2, 1, 0, 16};
constexpr uint8_t kWords32[] = {10, 11, 12, 5, 19, 4, 13, 14, 16};
constexpr uint32_t kBpWord = 4;
constexpr uint32_t kIpWord = 16;
constexpr uint32_t kSpWord = 19;

// A caller's frame lies above its callee's, by less than this. A value in rbp that breaks the rule is no frame pointer.
constexpr uint64_t kLargestFrame = 8 << 20;

// Following only the stack and frame pointers is enough for nearly every stack. The slower way recovers every register
// in every frame.
enum class Tracking : uint8_t { PointersOnly, AllRegisters };

class Walk {
 public:
  Walk(StackSource& source, UnwindCache& cache, const StackRequest& request, Tracking tracking,
       FrameRegisters& recovered)
      : source_(source),
        rules_(source, cache, request),
        request_(request),
        word_(request.wordBytes),
        mask_(~uint64_t{0} >> (64 - 8 * word_)),
        tracking_(tracking),
        ip_(request.registers[kIpWord] & mask_),
        sp_(request.registers[kSpWord] & mask_),
        bp_(request.registers[kBpWord] & mask_),
        recovered_(recovered) {}

  uint32_t run(uint64_t* into, uint32_t most) {
    while (depth_ < most && ip_ > 1) {
      // A call that does not return may be the last instruction of its function.
      const FrameRule rule = rules_.ruleAt(isReturn_ ? ip_ - 1 : ip_);
      if (rule.kind == FrameRule::kNotCode && isReturn_) return cutShort(into);
      into[depth_++] = ip_;
      if (depth_ == most) return depth_;
      if (!step(rule)) return isOutermost(rule) ? depth_ : cutShort(into);
    }
    return depth_ < most && depth_ > 0 && !isReturn_ ? cutShort(into) : depth_;
  }

  // The walk ended at a frame for which it may have lacked a register.
  bool mayBeCutShort() const { return mayBeCutShort_; }

 private:
  uint32_t cutShort(uint64_t* into) const {
    into[depth_] = kLostFrames;
    return depth_ + 1;
  }

  bool isOutermost(const FrameRule& rule) const { return rule.kind == FrameRule::kOutermost || isChainEnded_; }

  bool step(const FrameRule& rule) {
    if (rule.kind <= FrameRule::kFromBp && tracking_ == Tracking::PointersOnly) return stepByOffset(rule);
    if (rule.kind == FrameRule::kOutermost) return false;
    // A signal interrupted a call through a bad pointer.
    if (rule.kind == FrameRule::kNotCode) return returnFrom(sp_ + word_);
    if (rule.kind != FrameRule::kNoInformation) return stepByRow(rule);
    if (depth_ == 1 && request_.isAtCall) return returnFrom(sp_ + word_);
    if (!loadBp()) return false;
    // Only a chain of frame pointers ends with 0. Other code may have any value in the register.
    isChainEnded_ = bp_ == 0 && depth_ == chainDepth_;
    if (bp_ - sp_ >= kLargestFrame || bp_ % word_ != 0) return false;
    chainDepth_ = depth_ + 1;
    bpAt_ = bp_;
    return returnFrom(bp_ + uint64_t{2} * word_);
  }

  bool stepByOffset(const FrameRule& rule) {
    if (rule.kind == FrameRule::kFromBp && !loadBp()) return false;
    const uint64_t frame = (rule.kind == FrameRule::kFromBp ? bp_ : sp_) + rule.frameOffset;
    if (rule.bpOffset != 0) bpAt_ = frame + rule.bpOffset;
    return frame != sp_ && returnFrom(frame);
  }

  bool returnFrom(uint64_t frame) {
    const Word address = source_.load(frame - word_, word_);
    ip_ = address.value;
    sp_ = frame;
    isReturn_ = true;
    return address.isValid != 0;
  }

  // The frame pointer is read only when a rule needs it.
  bool loadBp() {
    if (bpAt_ == 0) return true;
    const Word saved = source_.load(bpAt_, word_);
    bp_ = saved.value;
    bpAt_ = 0;
    return saved.isValid != 0;
  }

  // The known registers of the frame that is being left.
  FrameRegisters currentRegisters(const DwarfNumbers& numbers) {
    FrameRegisters registers{};
    if (depth_ == 1) {
      const uint8_t* words = word_ == 8 ? kWords64 : kWords32;
      for (uint32_t number = 0; number <= numbers.ip; number++) {
        registers.set(number, request_.registers[words[number]] & mask_);
      }
    } else if (depth_ == recoveredDepth_) {
      registers = recovered_;
    } else {
      registers.set(numbers.ip, ip_);
      registers.set(numbers.sp, sp_);
      if (loadBp()) registers.set(numbers.bp, bp_);
    }
    return registers;
  }

  Word registerPlus(const FrameRegisters& registers, uint64_t number, uint64_t offset) const {
    return registers.has(number) ? Word{(registers.values[number] + offset) & mask_, 1} : Word{};
  }

  Word recover(const RegisterRule& rule, uint32_t number, uint64_t frame, const FrameRegisters& registers) {
    switch (rule.kind) {
      case RegisterRule::kSame:
        return registerPlus(registers, number, 0);
      case RegisterRule::kInRegister:
        return registerPlus(registers, rule.operand, 0);
      case RegisterRule::kAtOffset:
        return source_.load((frame + rule.operand) & mask_, word_);
      case RegisterRule::kIsOffset:
        return {(frame + rule.operand) & mask_, 1};
      case RegisterRule::kAtExpression:
      case RegisterRule::kIsExpression: {
        const Word result = evaluate(source_, word_, registers, rule.operand, frame);
        const bool isAddress = rule.kind == RegisterRule::kAtExpression && result.isValid != 0;
        return isAddress ? source_.load(result.value, word_) : result;
      }
      case RegisterRule::kUndefined:
        break;
    }
    return {};
  }

  [[gnu::noinline]] bool stepByRow(const FrameRule& rule) {
    CfiRow row;
    if (!rules_.rowOf(rule, row)) return false;
    const DwarfNumbers numbers = DwarfNumbers::of(word_);
    if (row.saved[numbers.ip].kind == RegisterRule::kSame) return false;
    const FrameRegisters registers = currentRegisters(numbers);
    const Word frame = row.frameExpression != 0 ? evaluate(source_, word_, registers, row.frameExpression, 0)
                                                : registerPlus(registers, row.frameRegister, row.frameOffset);
    if (row.saved[numbers.sp].kind == RegisterRule::kSame) row.saved[numbers.sp] = {RegisterRule::kIsOffset, 0};
    recovered_ = {};
    recoveredDepth_ = depth_ + 1;
    for (uint32_t number = 0; number <= numbers.ip && frame.isValid != 0; number++) {
      const Word value = recover(row.saved[number], number, frame.value, registers);
      if (value.isValid != 0) recovered_.set(number, value.value);
    }
    if (!recovered_.has(numbers.ip) || !recovered_.has(numbers.sp) ||
        (!recovered_.has(numbers.bp) && tracking_ == Tracking::PointersOnly)) {
      mayBeCutShort_ = true;
      return false;
    }
    const bool isStuck = recovered_.values[numbers.ip] == ip_ && recovered_.values[numbers.sp] == sp_;
    ip_ = recovered_.values[numbers.ip];
    sp_ = recovered_.values[numbers.sp];
    bp_ = recovered_.values[numbers.bp];
    bpAt_ = 0;
    isReturn_ = !row.isSignalFrame;
    return !isStuck;
  }

  StackSource& source_;
  RuleFinder rules_;
  const StackRequest& request_;
  const uint32_t word_;
  const uint64_t mask_;
  const Tracking tracking_;
  uint64_t ip_;
  uint64_t sp_;
  uint64_t bp_;
  // Unless it is 0, the frame pointer is there and not in `bp_`.
  uint64_t bpAt_ = 0;
  uint32_t depth_ = 0;
  // What `depth_` is in the frame that the last step by the frame pointer led to.
  uint32_t chainDepth_ = 0;
  bool isChainEnded_ = false;
  bool isReturn_ = false;
  bool mayBeCutShort_ = false;
  // `recovered_` holds the registers of the frame at this depth, and means nothing before that is set.
  uint32_t recoveredDepth_ = 0;
  FrameRegisters& recovered_;
};

}  // namespace

[[gnu::flatten]] uint32_t unwind(StackSource& source, UnwindCache& cache, const StackRequest& request, uint64_t* into,
                                 uint32_t most) {
  FrameRegisters recovered;
  Walk first(source, cache, request, Tracking::PointersOnly, recovered);
  const uint32_t count = first.run(into, most);
  return first.mayBeCutShort() ? Walk(source, cache, request, Tracking::AllRegisters, recovered).run(into, most)
                               : count;
}

}  // namespace vm
