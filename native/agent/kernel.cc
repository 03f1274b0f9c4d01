#include "kernel.h"

#include <asm/errno.h>

// When the tracer takes a right away, it moves a thread that is between the test and the call back to the test.
asm(R"(
  .pushsection .text
  .globl agentCall, agentCallTest, agentAfterCall
  .hidden agentCall, agentCallTest, agentAfterCall
agentCall:
  mov %rcx, %r10
  mov 8(%rsp), %eax
  mov 16(%rsp), %rcx
agentCallTest:
  cmpb $0, (%rcx)
  je 1f
  syscall
agentAfterCall:
  ret
1:
  mov $-38, %rax
  ret
  .popsection
)");
static_assert(ENOSYS == 38);

namespace agent {
namespace {

uint64_t ask(Service service, uint64_t first) { return static_cast<uint64_t>(agentAsk(service, 0, first, 0, 0)); }

// Ids are logged as the tracer's namespaces have them, so the tracer is asked once for each value that the kernel
// gives.
template <Call kCall>
uint64_t idOf(Block& block, Service service, uint64_t which) {
  const int64_t inner = makeCall<kCall>(block);
  // Every process outside the thread's pid namespace has the id 0.
  const bool isOutside = inner == 0 && (kCall == Call::Parent || kCall == Call::Group || kCall == Call::Session);
  if (inner < 0 || isOutside) return ask(service, which);
  KnownId& known = block.knownIds[static_cast<uint32_t>(kCall) - static_cast<uint32_t>(Call::Uid)];
  if (known.innerPlusOne == static_cast<uint64_t>(inner) + 1) return known.outer;
  const uint64_t outer = ask(service, which);
  // Another process may have changed our parent or group meanwhile.
  if (makeCall<kCall>(block) == inner) known = {static_cast<uint64_t>(inner) + 1, outer};
  return outer;
}

}  // namespace

void threadName(Block& block, uint8_t (&into)[vm::kNameBytes]) {
  if (makeCall<Call::Name>(block, into) != 0) ask(Service::Name, reinterpret_cast<uint64_t>(into));
}

uint64_t threadUid(Block& block) { return idOf<Call::Uid>(block, Service::Fact, static_cast<uint64_t>(vm::Fact::Uid)); }

// ThreadHost::processFact has the numbers.
uint64_t processFact(Block& block, uint64_t number) {
  switch (number) {
    case 0:
      return idOf<Call::Parent>(block, Service::ProcessFact, number);
    case 1:
      return idOf<Call::Group>(block, Service::ProcessFact, number);
    case 2:
      return idOf<Call::Session>(block, Service::ProcessFact, number);
    case 7:
      return idOf<Call::EffectiveUid>(block, Service::ProcessFact, number);
    case 8:
      return idOf<Call::Gid>(block, Service::ProcessFact, number);
    case 9:
      return idOf<Call::EffectiveGid>(block, Service::ProcessFact, number);
    default:
      return ask(Service::ProcessFact, number);
  }
}

uint64_t monotonicTime(Block& block) {
  uint64_t now[2] = {};
  if (agentConfig.readClock != nullptr) {
    agentConfig.readClock(kMonotonicClock, now);
  } else if (makeCall<Call::Clock>(block, now) != 0) {
    return ask(Service::Fact, static_cast<uint64_t>(vm::Fact::Time));
  }
  return now[0] * 1'000'000'000 + now[1];
}

void nap(Block& block, uint64_t nanoseconds) {
  const uint32_t unchanging = 1;
  const uint64_t timeout[2] = {0, nanoseconds};
  if (makeCall<Call::Wait>(block, &unchanging, timeout) == -ENOSYS) asm volatile("pause");
}

}  // namespace agent
