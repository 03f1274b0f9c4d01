// Jumps, calls and exceptions.
#include "machine.h"

namespace vm {
namespace {

// These end the hit even when they are masked.
constexpr uint64_t kFatalExceptions = 0x0fff;

}  // namespace

bool Machine::spendJump() {
  if (jumpsLeft_ == 0) {
    raise(Exception::MaxJmps, program_.settings.jmpMax);
    return false;
  }
  jumpsLeft_--;
  return true;
}

void Machine::jumpIf(bool condition, uint64_t target) {
  if (condition && spendJump()) next_ = target;
}

void Machine::call(uint64_t target) {
  if (depth_ == kMaxCallDepth) return raise(Exception::CallStackOverflow, kMaxCallDepth);
  levels_[++depth_] = {target, next_, kNowhere, sbp_, {}, {}, {}};
  next_ = target;
}

void Machine::leaveLevel() {
  next_ = levels_[depth_].returnTo;
  sbp_ = levels_[depth_].callerSbp;
  depth_--;
}

void Machine::raise(Exception exception, uint64_t parm1, uint64_t parm2) {
  const Fault fault{static_cast<uint64_t>(exception), parm1 & wordMask_, parm2};
  if ((fault.code & place_.exceptionMask) != 0) return dispatch(fault, true);
  if ((fault.code & kFatalExceptions) == 0) return;
  for (uint32_t level = 0; level <= depth_; level++) levels_[level].handler = kNowhere;
  dispatch(fault, false);
}

void Machine::raiseBadOperand(BadOperand kind, uint64_t value) {
  raise(Exception::InvalidOperand, static_cast<uint64_t>(kind), value);
}

void Machine::dispatch(const Fault& fault, bool pushParameters) {
  uint32_t catcher = depth_;
  while (catcher > 0 && levels_[catcher].handler == kNowhere) catcher--;
  outcome_.lastException = fault;
  lastHandler_ = levels_[catcher].handler;
  if (program_.settings.autoStackTrace != 0) logStackTrace();
  if (lastHandler_ == kNowhere) {
    outcome_.ending = Ending::Fault;
    return;
  }
  if (pushParameters) {
    push(fault.parm2);
    push(fault.parm1);
    push(fault.code);
  }
  while (depth_ > catcher) leaveLevel();
  levels_[catcher].handler = kNowhere;
  next_ = lastHandler_;
}

}  // namespace vm
