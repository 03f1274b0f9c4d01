#include "failing.h"

#include "../os/loaded_objects.h"
#include "detour.h"
#include "fallback_handler.h"

namespace {

// `__errno_location` is a few instructions in every C library.
constexpr int kMostSteps = 64;

uint64_t pointerBytesOf(const Registers& registers) { return is64Bit(registers) ? 8 : 4; }

uint64_t findErrnoFunction(const Session& session, const Thread& thread) {
  for (const Module& module : session.plan().modules) {
    const std::optional<uint64_t> bias = thread.space().biasOf(module);
    if (bias && module.errnoFunction != 0) return module.errnoFunction + *bias;
  }
  return findExportedSymbol(thread.space(), procfs::mappings(thread.tid()), "__errno_location");
}

// The function may be probed itself, and our call of it is no hit.
uint64_t pastProbe(const Space& space, uint64_t ip) {
  const Breakpoint* breakpoint = space.breakpointAt(ip);
  if (breakpoint != nullptr && breakpoint->isArmed && breakpoint->trampoline != 0) return breakpoint->trampoline;
  const std::optional<ApparentPosition> apparent = space.apparentPosition(ip);
  const bool isUnserved = apparent && apparent->jump != nullptr && !apparent->isServed;
  const uint64_t afterStub = isUnserved ? apparent->jump->afterStubAt(apparent->ip) : 0;
  return afterStub != 0 ? afterStub : ip;
}

uint64_t call(Thread& thread, uint64_t function) {
  fallback::rewindToBreakpoint(thread);
  const Registers before = thread.registers();
  const uint64_t word = pointerBytesOf(before);
  Registers registers = before;
  registers.rip = function;
  registers.rsp = ((before.rsp - agent::kRedZone) & ~uint64_t{15}) - word;
  registers.orig_rax = ~0ULL;
  const uint64_t afterReturn = registers.rsp + word;
  const RestoreCode code(thread, before, std::nullopt);
  if (!code) return 0;
  const uint64_t returnAddress = code.restoreAddress();
  const bool canCall = thread.space().write(registers.rsp, &returnAddress, word);
  Detour detour(thread);
  for (int steps = 0; canCall && steps < kMostSteps && registers.rsp != afterReturn; steps++) {
    registers.rip = pastProbe(thread.space(), registers.rip);
    thread.setRegisters(registers);
    if (isFault(detour.step())) break;
    registers = thread.registers();
  }
  thread.setRegisters(before);
  code.erase();
  detour.end();
  if (registers.rsp != afterReturn) return 0;
  return word == 8 ? registers.rax : static_cast<uint32_t>(registers.rax);
}

}  // namespace

void returnToCaller(const Thread& thread, Registers& registers) {
  registers.rip = 0;
  thread.space().read(registers.rsp, &registers.rip, pointerBytesOf(registers));
  registers.rsp += pointerBytesOf(registers);
}

uint64_t findErrno(const Session& session, Thread& thread) {
  if (thread.errnoAddress != 0) return thread.errnoAddress;
  const uint64_t function = findErrnoFunction(session, thread);
  if (function != 0) thread.errnoAddress = call(thread, function);
  if (thread.errnoAddress == 0) session.tell("no-errno", thread.process->pid);
  return thread.errnoAddress;
}
