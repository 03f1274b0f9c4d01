// Arithmetic, variables, the thread's registers and memory, and the heap.
#include "machine.h"

namespace vm {
namespace {

// Linux's code and data segments, for the kernel and for both sizes of program.
bool isFlat(uint64_t selector) {
  return selector == 0x10 || selector == 0x18 || selector == 0x23 || selector == 0x2b || selector == 0x33;
}

}  // namespace

void Machine::divide(bool isSigned) {
  const uint64_t divisor = pop();
  const uint64_t dividend = pop();
  if (divisor == 0) return raise(Exception::DivByZero, 0);
  uint64_t quotient = dividend / divisor;
  if (isSigned) {
    // The processor traps on MIN / -1.
    quotient = divisor == wordMask_ ? -dividend : static_cast<uint64_t>(signedOf(dividend) / signedOf(divisor));
  }
  push(dividend - quotient * divisor);
  push(quotient);
}

void Machine::shift(Op op, uint64_t value, uint64_t count) {
  const uint64_t by = count % wordBits();
  const uint64_t rest = (wordBits() - by) % wordBits();
  if (op == Op::Shl || op == Op::ShlN) return push(value << by);
  if (op == Op::Shr || op == Op::ShrN) return push(value >> by);
  push(op == Op::Rol || op == Op::RolN ? value << by | value >> rest : value >> by | value << rest);
}

void Machine::propagate(Op op, uint64_t bit) {
  if (bit - 1 >= wordBits()) return raiseBadOperand(BadOperand::Bit, bit);
  const bool leftwards = op == Op::Pbl || op == Op::PblN || op == Op::Pzl || op == Op::PzlN;
  const bool copies = op == Op::Pbl || op == Op::PblN || op == Op::Pbr || op == Op::PbrN;
  const uint64_t chosen = uint64_t{1} << (bit - 1);
  const uint64_t changed = leftwards ? ~(chosen | (chosen - 1)) : chosen - 1;
  const uint64_t value = pop();
  push(copies && (value & chosen) != 0 ? value | changed : value & ~changed);
}

void Machine::duplicate(uint64_t value, uint64_t copies) {
  for (uint64_t i = 0; i < copies; i++) push(value);
}

// Each set has ten opcodes: the five actions, each with its index as the operand and then from the stack.
void Machine::onVariable(Op op, const VariableSet& set, uint64_t operand) {
  enum Action : uint8_t { kPush, kPop, kMove, kIncrement, kDecrement };
  const Op first = set.kind == BadOperand::Local ? Op::PushLvN : Op::PushGvN;
  const int form = static_cast<int>(op) - static_cast<int>(first);
  const auto action = static_cast<Action>(form / 2);
  const uint64_t popped = action == kPop ? pop() : 0;
  const uint64_t index = form % 2 == 0 ? operand : pop();
  if (index >= set.count) return raiseBadOperand(set.kind, index);
  uint64_t& variable = set.values[index];
  if (action == kPush) {
    push(load(variable));
  } else if (action == kPop || action == kMove) {
    __atomic_store_n(&variable, action == kPop ? popped : top(), __ATOMIC_RELAXED);
  } else {
    __atomic_fetch_add(&variable, action == kIncrement ? 1 : ~uint64_t{0}, __ATOMIC_RELAXED);
  }
}

void Machine::pushMemory(uint32_t bytes) {
  const uint64_t address = pop();
  uint64_t value = 0;
  if (host_.read(address, &value, bytes) < bytes) return raise(Exception::InvalidAddr, address);
  pushWide(value, bytes);
}

void Machine::popMemory(uint32_t bytes) {
  const auto value = static_cast<uint64_t>(popWide(bytes));
  const uint64_t address = pop();
  if (!host_.write(address, &value, bytes)) raise(Exception::InvalidAddr, address);
}

void Machine::popRegister(Register which) {
  Wide value = popWide(which.bytes);
  if (which.bytes < sizeof value) value &= (Wide{1} << (8 * which.bytes)) - 1;
  if (!host_.writeRegister(which, value)) raise(Exception::SegFault, static_cast<uint64_t>(value));
}

void Machine::segmentToLinear() {
  const uint64_t offset = pop();
  const uint64_t selector = pop();
  if (isFlat(selector)) return push(offset);
  // A 64-bit thread has a base for fs although its selector is null.
  const bool isFs = selector == host_.readRegister(kFs) && (selector != 0 || wordBytes_ == 8);
  if (!isFs && (selector == 0 || selector != host_.readRegister(kGs))) return raise(Exception::SegFault, selector);
  push(static_cast<uint64_t>(host_.readRegister(isFs ? kFsBase : kGsBase)) + offset);
}

void Machine::countInBucket(uint64_t histogram) {
  const int64_t value = signedOf(pop());
  const uint32_t bucket = value <= 0 ? static_cast<uint32_t>(value == 0) : 65 - __builtin_clzll(value);
  __atomic_fetch_add(&variables_.buckets[histogram][bucket < kHistogramBuckets ? bucket : kHistogramBuckets - 1], 1,
                     __ATOMIC_RELAXED);
}

void Machine::arm(uint32_t place) {
  const uint64_t address = pop();
  const bool isAligned = (address & (program_.places[place].watchLength - 1)) == 0;
  if (address == 0 || !isAligned || !host_.watch(place, address)) raiseBadOperand(BadOperand::WatchAddress, address);
}

void Machine::delay() {
  const uint64_t microseconds = pop();
  if (microseconds > kMaxDelay - delayed_) return raiseBadOperand(BadOperand::Delay, microseconds);
  delayed_ += microseconds;
  host_.delay(microseconds);
}

void Machine::signal() {
  const uint64_t number = pop();
  if (number > kLastSignal) return raiseBadOperand(BadOperand::Signal, number);
  if (number != 0) host_.signal(uint64_t{1} << (number - 1));
}

void Machine::allocate() {
  const uint64_t size = pop();
  const uint32_t handle = scratch_.heap.allocate(size);
  if (handle == 0) return raise(Exception::HeapNomem, size);
  push(handle);
}

void Machine::release() {
  const uint64_t handle = pop();
  if (!scratch_.heap.isLive(handle)) return raise(Exception::HeapInvalidHandle, handle);
  scratch_.heap.release(handle);
}

void Machine::moveHeap(bool toStack, uint32_t bytes, uint64_t count) {
  uint64_t offset = pop();
  const uint64_t handle = pop();
  const auto fail = [&](Exception exception) {
    if (!toStack) tsp_ += static_cast<uint32_t>(count * wordsIn(bytes));
    raise(exception, handle, offset);
  };
  if (!scratch_.heap.isLive(handle)) return fail(Exception::HeapInvalidHandle);
  for (; count > 0; count--, offset += bytes) {
    uint8_t* element = scratch_.heap.element(handle, offset, bytes);
    if (element == nullptr) return fail(Exception::HeapInvalidOffset);
    if (toStack) {
      pushWide(loadBytes(element, bytes), bytes);
    } else {
      storeBytes(element, static_cast<uint64_t>(popWide(bytes)), bytes);
    }
  }
}

}  // namespace vm
