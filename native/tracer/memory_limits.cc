// Our mappings count against a process's limits on address space and locked memory. Where they would crowd it, the ring
// comes out, and its records go through the tracer.
#include <linux/capability.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "inject.h"
#include "tracer.h"

namespace {

// What a process has used of one limit, in bytes.
struct Usage {
  // Whether a mapping of that size takes more than a quarter of what the process would have left without it.
  bool isCrowdedBy(uint64_t size) const { return size != 0 && used >= size && used + 3 * size > limit; }

  uint64_t used;
  uint64_t limit;
};

// Read from /proc, since prlimit is refused for another user's process without CAP_SYS_RESOURCE.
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

// mlockall holds the limit against all that is mapped.
Usage lockedMemoryOf(pid_t task, bool wantsAll) {
  const uint64_t used = procfs::statusNumber(task, wantsAll ? "VmSize" : "VmLck") << 10;
  const bool isExempt = used == 0 || (procfs::signalSet(task, "CapEff") >> CAP_IPC_LOCK & 1) != 0;
  return {used, isExempt ? RLIM_INFINITY : limitOf(task, "Max locked memory")};
}

}  // namespace

// It stays if a thread is in a hit, and so may be writing to it.
void Tracer::takeOutRing(Thread& thread, Residence& residence) {
  if (!mayInject(thread)) return;
  holdOthers(thread.space(), &thread);
  for (const auto& [tid, other] : threads_) {
    if (&other->space() == &thread.space() && other->block != 0 && residence.isInHit(other->block)) return;
  }
  Injector injector(thread);
  residence.unmapRing(injector);
}

// The thread may be left at another kind of stop.
void Tracer::respectLimits(Thread& thread, bool wantsAllLocked) {
  std::optional<Residence>& residence = thread.space().residence;
  if (!residence) return;
  const auto isCrowdedBy = [&](uint64_t size) {
    return addressSpaceOf(thread.tid()).isCrowdedBy(size) ||
           lockedMemoryOf(thread.tid(), wantsAllLocked).isCrowdedBy(size);
  };
  const bool isTight = isCrowdedBy(residence->mappedBytes());
  if (isTight && isCrowdedBy(residence->ringBytes())) takeOutRing(thread, *residence);
  if (residence->ringBytes() == 0 && session_.plan().fillsRing && thread.space().hasLoads()) {
    tellOnce("no-ring", thread, 0);
  }
  const Usage space = addressSpaceOf(thread.tid());
  if (isTight && space.isCrowdedBy(residence->mappedBytes())) tellCrowding("little-space", thread, *residence);
}

void Tracer::tellCrowding(const std::string& what, const Thread& thread, const Residence& residence) {
  if (toldSlowPaths_.emplace(what, 0).second) session_.tell(what, thread.process->pid, residence.mappedBytes() >> 10);
}

// At the end of a call that sets a limit or locks all memory. An mlockall that failed for our ring is made again.
void Tracer::onMemoryLimitCall(Thread& thread, int error) {
  const std::optional<Residence>& residence = thread.space().residence;
  if (!residence || thread.process->phase != Phase::Running) return;
  if (thread.syscall == Syscall::Prlimit) {
    if (error == 0 && thread.arguments[1] == RLIMIT_AS && thread.arguments[2] != 0) respectLimits(thread);
    return;
  }
  const Usage wanted = lockedMemoryOf(thread.tid(), true);
  const uint64_t ours = residence->mappedBytes();
  // It would fail without us too.
  if (wanted.used - ours > wanted.limit || (error != 0 && error != ENOMEM)) return;
  respectLimits(thread, true);
  if (error == 0) return;
  if (residence->mappedBytes() < ours && Injector(thread).call(SYS_mlockall, {thread.arguments[0]}) == 0) {
    thread.poke(offsetof(Registers, rax), 0);
  } else {
    tellCrowding("cannot-lock", thread, *residence);
  }
}
