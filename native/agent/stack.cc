#include "layout.h"

uint32_t agent::unwindStack(Block& block, uint64_t* into, uint32_t most) {
  if (most > 0) *into = block.registers[16];
  return most > 0 ? 1 : 0;
}
