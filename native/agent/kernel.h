// What the agent gets from the kernel, or from the tracer if the thread may not make that system call.
#pragma once

#include "entry.h"

#pragma GCC visibility push(hidden)
// Gives the result, or minus the errno: ENOSYS unless the flag is set.
extern "C" int64_t agentCall(uint64_t, uint64_t, uint64_t, uint64_t, uint64_t, uint64_t, int number,
                             const uint8_t* isAllowed);
#pragma GCC visibility pop

namespace agent {

// `first` and `second` fill the arguments that the call's shape leaves open.
template <Call kCall>
int64_t makeCall(Block& block, const volatile void* first = nullptr, const volatile void* second = nullptr) {
  constexpr CallShape kShape = shapeOf(kCall);
  uint64_t values[6] = {};
  const volatile void* next = first;
#pragma GCC unroll 6
  for (int index = 0; index < 6; index++) {
    const bool isGiven = kShape.arguments[index] == CallShape::kGiven;
    values[index] = isGiven ? reinterpret_cast<uint64_t>(next) : kShape.arguments[index];
    if (isGiven) next = second;
  }
  return agentCall(values[0], values[1], values[2], values[3], values[4], values[5], kShape.number,
                   &block.rights.mayCall[static_cast<uint32_t>(kCall)]);
}

// As the `vm::Host` functions give them.
void threadName(Block& block, uint8_t (&into)[vm::kNameBytes]);
uint64_t threadUid(Block& block);
uint64_t processFact(Block& block, uint64_t number);
uint64_t monotonicTime(Block& block);

// Gives up the CPU for some tens of microseconds if the thread may make that call, and else only pauses.
void nap(Block& block, uint64_t nanoseconds);

}  // namespace agent
