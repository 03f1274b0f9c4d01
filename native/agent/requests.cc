// Requests to the tracer. A request lies in the thread's block, and the tracer answers it at the thread's next stop.
// Where a trap is safe, the thread stops itself with one. Elsewhere it rings the doorbell and waits.
#include <asm/errno.h>

#include "kernel.h"

#pragma GCC visibility push(hidden)
extern "C" void agentTrap();
#pragma GCC visibility pop

namespace agent {
namespace {

// The tracer interrupts a thread before it clears the thread's mark. So a thread that sees its mark cleared this often
// with no answer is not traced.
constexpr uint32_t kMostUnansweredRings = 50;
constexpr uint64_t kRingAgainAfter[2] = {0, 20'000'000};
constexpr uint32_t kPausesBetweenRings = 1 << 18;

bool isTracerAlive() {
  return (__atomic_load_n(&agentConfig.sharedMemory->tracer, __ATOMIC_RELAXED) & FUTEX_OWNER_DIED) == 0;
}

bool isPending(const Request& request) { return __atomic_load_n(&request.isPending, __ATOMIC_ACQUIRE) != 0; }

// Null once the tag has been taken away, after the tracer's death.
Block* ownBlock() {
  uint64_t tag = 0;
  asm volatile("rdgsbase %0" : "=r"(tag));
  return isTag(tag) ? reinterpret_cast<Block*>(agentConfig.blocks[tag - kFirstTag]) : nullptr;
}

// Says whether the tracer has cleared our mark. The tracer also polls the doorbell, for a thread that may make no
// system call.
bool ringAndWait(Block& block) {
  SharedMemory& sharedMemory = *agentConfig.sharedMemory;
  uint32_t& mark = sharedMemory.writer(block.identity.writer).isAsking;
  __atomic_store_n(&mark, 1, __ATOMIC_RELAXED);
  __atomic_fetch_add(&sharedMemory.doorbell, 1, __ATOMIC_SEQ_CST);
  makeCall<Call::Wake>(block, &sharedMemory.doorbell);
  if (isPending(block.request) && makeCall<Call::Wait>(block, &block.request.isPending, kRingAgainAfter) == -ENOSYS) {
    for (uint32_t pauses = 0; pauses < kPausesBetweenRings && isPending(block.request); pauses++) asm volatile("pause");
  }
  return __atomic_load_n(&mark, __ATOMIC_RELAXED) == 0;
}

vm::Wide ask(Block& block, const Request& request) {
  block.request = request;
  __atomic_store_n(&block.request.isPending, 1, __ATOMIC_SEQ_CST);
  for (uint32_t rings = 0; isPending(block.request) && isTracerAlive() && rings < kMostUnansweredRings;) {
    if (block.rights.mayTrap != 0 || block.mustReport != 0) {
      agentTrap();
      rings++;
    } else if (ringAndWait(block)) {
      rings++;
    }
  }
  block.request.isPending = 0;
  return static_cast<vm::Wide>(block.request.answer[1]) << 64 | block.request.answer[0];
}

}  // namespace
}  // namespace agent

vm::Wide agentAsk(agent::Service service, uint64_t unit, uint64_t first, uint64_t second, uint64_t third) {
  agent::Block* block = agent::ownBlock();
  return block == nullptr ? 0 : agent::ask(*block, {service, 0, unit, first, second, third, {}});
}
