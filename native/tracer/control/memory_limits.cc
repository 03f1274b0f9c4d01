#include "memory_limits.h"

#include <linux/capability.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "../inject/inject.h"

namespace {

// What a process has used of one limit, in bytes.
struct Usage {
  // Whether a mapping of that size takes more than a quarter of what the process would have left without it.
  bool isCrowdedBy(uint64_t size) const { return size != 0 && used >= size && used + 3 * size > limit; }

  uint64_t used;
  uint64_t limit;
};

// The limit is read from /proc, since prlimit is refused for another user's process without CAP_SYS_RESOURCE.
uint64_t limitOf(pid_t task, const std::string& name) {
  const std::string limits = procfs::read(task, "limits");
  const size_t line = limits.find(name);
  const size_t value = line == std::string::npos ? line : limits.find_first_not_of(' ', line + name.size());
  return value != std::string::npos && isdigit(limits[value]) != 0 ? std::stoull(limits.substr(value)) : RLIM_INFINITY;
}

Usage addressSpaceOf(pid_t task) {
  const uint64_t limit = limitOf(task, "Max address space");
  return {limit == RLIM_INFINITY ? 0 : procfs::statusNumber(task, "VmSize") << 10, limit};
}

// mlockall compares the limit with all that is mapped, and not only with what is locked.
Usage lockedMemoryOf(pid_t task, bool wantsAll) {
  const uint64_t used = procfs::statusNumber(task, wantsAll ? "VmSize" : "VmLck") << 10;
  const bool isExempt = used == 0 || (procfs::signalSet(task, "CapEff") >> CAP_IPC_LOCK & 1) != 0;
  return {used, isExempt ? RLIM_INFINITY : limitOf(task, "Max locked memory")};
}

}  // namespace

// The ring stays if a thread is in a hit, and so may be writing to it.
void MemoryLimits::takeOutRing(Thread& thread, AgentMapping& agentMapping) {
  if (!mayInject(thread)) return;
  threads_.holdOthers(thread.space(), &thread);
  for (const auto& [tid, other] : threads_) {
    if (&other->space() == &thread.space() && other->block != 0 && agentMapping.isInHit(other->block)) return;
  }
  Injector injector(thread);
  agentMapping.unmapRing(injector);
}

void MemoryLimits::enforce(Thread& thread, bool wantsAllLocked) {
  std::optional<AgentMapping>& agentMapping = thread.space().agentMapping;
  if (!agentMapping) return;
  const auto isCrowdedBy = [&](uint64_t size) {
    return addressSpaceOf(thread.tid()).isCrowdedBy(size) ||
           lockedMemoryOf(thread.tid(), wantsAllLocked).isCrowdedBy(size);
  };
  const bool isTight = isCrowdedBy(agentMapping->mappedBytes());
  if (isTight && isCrowdedBy(agentMapping->ringBytes())) takeOutRing(thread, *agentMapping);
  if (agentMapping->ringBytes() == 0 && session_.plan().fillsRing && thread.space().hasLoads()) {
    notices_.tellOnce("no-ring", thread, 0);
  }
  const Usage space = addressSpaceOf(thread.tid());
  if (isTight && space.isCrowdedBy(agentMapping->mappedBytes()))
    notices_.tellCrowding("little-space", thread, *agentMapping);
}

void MemoryLimits::onLimitCall(Thread& thread, int error) {
  const std::optional<AgentMapping>& agentMapping = thread.space().agentMapping;
  if (!agentMapping || thread.process->phase != Phase::Running) return;
  if (thread.syscall == Syscall::Prlimit) {
    if (error == 0 && thread.arguments[1] == RLIMIT_AS && thread.arguments[2] != 0) enforce(thread);
    return;
  }
  const Usage wanted = lockedMemoryOf(thread.tid(), true);
  const uint64_t ours = agentMapping->mappedBytes();
  // Do nothing for an mlockall that would fail without our mappings too.
  if (wanted.used - ours > wanted.limit || (error != 0 && error != ENOMEM)) return;
  enforce(thread, true);
  if (error == 0) return;
  if (agentMapping->mappedBytes() < ours && Injector(thread).call(SYS_mlockall, {thread.arguments[0]}) == 0) {
    thread.poke(offsetof(Registers, rax), 0);
  } else {
    notices_.tellCrowding("cannot-lock", thread, *agentMapping);
  }
}
