// Taking a hit over from compiled code.
#include "jit_abi.h"
#include "machine.h"

namespace vm {

void Machine::resume(const uint64_t* point, const uint64_t* values, const Outcome& soFar) {
  const auto next = [&] { return *point++; };
  outcome_ = soFar;
  next_ = next();
  tsp_ = next();
  sbp_ = next();
  depth_ = next() - 1;
  for (uint32_t level = 0; level <= depth_; level++) {
    levels_[level] = {next(), next(), next(), static_cast<uint32_t>(next()), {}, {}, {}};
  }
  for (uint32_t i = 0; data_ != nullptr && i < kMicroRegisters; i++) data_->registers[i] = 0;
  // A location is followed by its constant, or is inverted if its value was computed.
  for (uint64_t left = next(); left > 0; left--) {
    const uint64_t location = next();
    static_cast<int64_t>(location) < 0 ? restore(~location, *values++) : restore(location, next());
  }
}

// The locations are numbered as in src/link/jit/state.ts.
void Machine::restore(uint64_t location, uint64_t value) {
  if (location < kStackWords) {
    slot(location) = value;
    return;
  }
  if (location < kStackWords + kMicroRegisters) {
    if (data_ != nullptr) data_->registers[location - kStackWords] = value;
    return;
  }
  // clang-format off
  switch (static_cast<jit::Special>(location - kStackWords - kMicroRegisters)) {
    case jit::Special::Steps: steps_ = value; break;
    case jit::Special::Jumps: jumpsLeft_ -= value; break;
    case jit::Special::LogEnd: scratch_.log.reset(program_.settings.logMax, value); break;
    case jit::Special::PreviousLogEnd: previousLogEnd_ = value; break;
    case jit::Special::FaultCode: outcome_.lastException.code = value; break;
    case jit::Special::FaultParm1: outcome_.lastException.parm1 = value; break;
    case jit::Special::FaultParm2: outcome_.lastException.parm2 = value; break;
    case jit::Special::LastHandlerPlusOne: lastHandler_ = value - 1; break;
  }
  // clang-format on
}

}  // namespace vm
