// The agent changes no SSE register, so during a hit they are still the target's.
#pragma once

#include "../vm/host.h"

namespace agent {

constexpr uint16_t kXmm0InFxsave = 160;

// A move to memory changes no floating-point state and raises no exception, whatever the register holds.
template <uint64_t kLowest = 0>
vm::Wide readSseRegister(uint64_t number) {
  if constexpr (kLowest < 15) {
    if (number != kLowest) return readSseRegister<kLowest + 1>(number);
  }
  vm::Wide value = 0;
  asm volatile("movups %%xmm%c1, %0" : "=m"(value) : "i"(kLowest));
  return value;
}

}  // namespace agent
