// The debug registers.
#include "tracer.h"
#include "unguarded.h"

namespace {

constexpr int kDebugStatus = 6;
constexpr int kDebugControl = 7;

}  // namespace

void Tracer::onWatchpoints(Thread& thread) {
  const uint64_t fired = thread.debugRegister(kDebugStatus);
  const Plan& plan = session_.plan();
  Registers registers = thread.registers();
  // A handler's own reads and writes are no hits.
  if (stageOf(thread, registers) != Stage::Outside) return;
  if ((thread.hiddenSignals & signalBit(SIGTRAP)) != 0) tellOnce("unguarded", thread, kBlocksTrap);
  const uint64_t ip = registers.rip;
  if (const auto apparent = thread.space().apparentPosition(ip)) registers.rip = apparent->ip;
  const WatchedAddresses watching = thread.watching;
  for (size_t i = 0; i < plan.watches.size(); i++) {
    const Watch& watch = plan.watches[i];
    const std::optional<uint64_t> bias = thread.space().biasOf(plan.modules[watch.module]);
    if ((fired >> i & 1) != 0 && watching.at(i) != 0 && bias) runHandlers(thread, registers, watch.sites, *bias);
  }
  registers.rip = ip;
  thread.setRegisters(registers);
}

void Tracer::setWatchpoints(Thread& thread) {
  const std::vector<Watch>& watches = session_.plan().watches;
  if (watches.empty()) return;
  const WatchedAddresses wanted = thread.process->firesProbes ? thread.space().watchedAddresses() : WatchedAddresses{};
  if (std::exchange(thread.watching, wanted) == wanted) return;
  uint64_t control = 0;
  thread.setDebugRegister(kDebugControl, control);
  for (size_t i = 0; i < watches.size(); i++) {
    if (wanted.at(i) == 0) continue;
    const uint64_t bits = uint64_t{1} << (2 * i) | watches[i].condition << (16 + 4 * i);
    if (thread.setDebugRegister(static_cast<int>(i), wanted.at(i)) &&
        thread.setDebugRegister(kDebugControl, control | bits)) {
      control |= bits;
    } else {
      session_.refuse(watches[i].sites, Refusal::NoDebugRegister);
    }
  }
}

// Each of the other threads gets its debug registers before it next runs its own code.
void Tracer::spreadWatchpoints(Thread& thread) {
  holdOthers(thread.space(), &thread);
  setWatchpoints(thread);
}

void clearWatchpoints(const Thread& thread) {
  if (thread.isWatching()) thread.setDebugRegister(kDebugControl, 0);
}
