#include "stacks.h"

#include "thread_host.h"

uint64_t answerStackRequest(const Session&, Thread&, uint64_t, uint64_t, uint64_t) { return 0; }

uint32_t ThreadHost::userStack(uint64_t* into, uint32_t most) {
  if (most > 0) *into = registers_.rip;
  return most > 0 ? 1 : 0;
}
