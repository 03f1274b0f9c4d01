// Threads that stop on their way through a jump. The target never sees one there: it is taken to the next instruction
// of the target's own first. So hits do not nest, and no signal handler or unwinder meets a frame of ours.
#include "detour.h"
#include "guard.h"
#include "tracer.h"
#include "unguarded.h"

using agent::BlockHead;
using agent::Landmarks;

namespace {

constexpr uint64_t kTrapFlag = 0x100;

// As the target should see a thread that is in a hook.
std::optional<Registers> outsideHook(const Thread& thread, Registers registers) {
  const Space& space = thread.space();
  if (space.hooks.isEmpty()) return std::nullopt;
  if (const auto before = space.residence ? space.residence->beforeHookFilter(thread.block, registers) : std::nullopt) {
    registers = *before;
    registers.rip = registers.r11;
  }
  const std::optional<Hooks::Position> position = space.hooks.positionOf(registers.rip);
  if (!position) return std::nullopt;
  registers.rip = position->ip;
  if (!position->hasCalled) registers.orig_rax = ~0ULL;
  return registers;
}

bool isInJump(const Thread& thread, const Registers& registers) {
  const std::optional<Apparent> apparent = thread.space().apparentPosition(registers.rip);
  return stageOf(thread, registers) != Stage::Outside || (apparent && apparent->jump != nullptr);
}

// For a thread in the slot of a jump that is out.
void moveToOwnCode(const Thread& thread, Registers& registers) {
  const std::optional<Apparent> apparent = thread.space().apparentPosition(registers.rip);
  if (!apparent || apparent->jump == nullptr) return;
  registers.rip = apparent->isServed ? thread.space().breakpointAt(apparent->ip)->slot : apparent->ip;
  registers.rsp += apparent->pushed;
}

}  // namespace

Stage stageOf(const Thread& thread, const Registers& registers) {
  const std::optional<Residence>& residence = thread.space().residence;
  return residence ? residence->stageOf(thread.block, registers) : Stage::Outside;
}

Registers outsideAgent(const Thread& thread, const Registers& registers) {
  const std::optional<Residence>& residence = thread.space().residence;
  return residence && stageOf(thread, registers) != Stage::Outside ? residence->inSlot(thread.block, registers)
                                                                   : registers;
}

Registers asTargetSees(const Thread& thread, const Registers& actual) {
  if (const std::optional<Registers> outside = outsideHook(thread, actual)) return *outside;
  Registers registers = outsideAgent(thread, actual);
  if (const std::optional<Apparent> apparent = thread.space().apparentPosition(registers.rip)) {
    registers.rip = apparent->ip;
    registers.rsp += apparent->pushed;
  }
  return registers;
}

bool leaveHook(Thread& thread, Registers& registers) {
  std::optional<Residence>& residence = thread.space().residence;
  const std::optional<Registers> outside = outsideHook(thread, registers);
  if (!outside) {
    // A thread that steps itself would never get past the start.
    const bool isInOwnCode = static_cast<int32_t>(registers.orig_rax) < 0 && (registers.eflags & kTrapFlag) == 0;
    const uint64_t start = isInOwnCode ? thread.space().hooks.missedAt(registers.rip, registers.rax) : 0;
    if (start != 0) thread.poke(offsetof(Registers, rip), registers.rip = start);
    return false;
  }
  if (residence && thread.block != 0) {
    const uint64_t block = residence->addressOf(thread.block);
    if (residence->isInStack(thread.block, registers.rsp)) thread.awaitsCall = true;
    thread.space().store(block + offsetof(BlockHead, hookedCall.trampoline), uint64_t{0});
    thread.space().store(block + offsetof(BlockHead, request.isPending), uint32_t{0});
  }
  if (residence) residence->changeEpoch();
  registers = *outside;
  thread.setRegisters(registers);
  return true;
}

void freeBlock(const Thread& thread) {
  const std::optional<Residence>& residence = thread.space().residence;
  if (!residence) return;
  residence->setFlag(thread.block, offsetof(BlockHead, isBusy), false);
  residence->setFlag(thread.block, offsetof(BlockHead, hasSavedAll), false);
}

bool isAgentTrap(const Thread& thread, const Registers& registers) {
  const std::optional<Residence>& residence = thread.space().residence;
  return residence && (registers.rip == residence->at(&Landmarks::afterHomeless) ||
                       registers.rip == residence->at(&Landmarks::afterService));
}

void Tracer::onAgentTrap(Thread& thread, Registers& registers) {
  Residence& residence = thread.space().residence.value();
  guard::markTrapAsOurs(thread);
  if (registers.rip == residence.at(&Landmarks::afterService)) {
    registers.rip++;
    serve(thread, registers);
    thread.setRegisters(registers);
    return resume(thread);
  }
  // The thread has changed its gs base.
  thread.setRegisters(outsideAgent(thread, registers));
  house(thread, residence);
  registers = thread.registers();
  if (!agent::isTag(registers.gs_base)) moveToOwnCode(thread, registers);
  thread.setRegisters(registers);
  goOn(thread);
}

// Says whether the fault was at a place of ours. One that is the target's own comes again, with no jump in the way.
bool Tracer::takeFault(Thread& thread, Registers& registers, int signal) {
  if (!thread.space().residence) return false;
  if (failAccess(thread, registers, signal)) {
    tellOnce("unguarded", thread, kHandlerFaults);
    resume(thread);
    return true;
  }
  if (!isInJump(thread, registers)) return false;
  fallBack(thread, registers);
  goOn(thread);
  return true;
}

// Gives up the jump that the thread is in, and puts the thread where it would be with breakpoints.
void Tracer::fallBack(Thread& thread, Registers& registers) {
  Space& space = thread.space();
  const bool wasHandling = stageOf(thread, registers) == Stage::Handling;
  registers = outsideAgent(thread, registers);
  freeBlock(thread);
  const std::optional<Apparent> apparent = space.apparentPosition(registers.rip);
  if (apparent && apparent->jump != nullptr) space.giveUp(*apparent->jump, Obstacle::Faulted);
  if (const Breakpoint* breakpoint = wasHandling && apparent ? space.breakpointAt(apparent->ip) : nullptr) {
    __atomic_fetch_add(&session_.tallyOf(breakpoint->trap->sites.back()).missed, 1, __ATOMIC_RELAXED);
    stopWriting(thread);
  }
  moveToOwnCode(thread, registers);
  thread.setRegisters(registers);
  useBreakpoints(thread);
}

// Without the guard, a trap or a step would kill the target at our death, and would reset an ignored SIGTRAP.
void Tracer::prepareForTraps(Thread& thread) {
  if (thread.space().isQuiet) guard::refresh(thread);
  if (*thread.process->disposition) return;
  const bool isIgnored = (procfs::signalSet(thread.tid(), "SigIgn") & signalBit(SIGTRAP)) != 0;
  isIgnored ? takeSlowPath(thread, SlowPath::IgnoredTrap) : ensureGuard(thread);
}

// For a thread that is running handlers. False if they do not end as they should.
bool Tracer::finishHit(Thread& thread, Registers& registers, Detour& detour) {
  const Residence& residence = thread.space().residence.value();
  residence.setFlag(thread.block, offsetof(BlockHead, mustReport), true);
  bool isWell = true;
  // It may be waiting for an answer already.
  serve(thread, registers);
  while (isWell && stageOf(thread, registers) == Stage::Handling) {
    thread.setRegisters(registers);
    const siginfo_t info = detour.run();
    registers = thread.registers();
    if (info.si_signo == SIGTRAP && registers.rip == residence.at(&Landmarks::afterService)) {
      registers.rip++;
      serve(thread, registers);
    } else {
      isWell = isFault(info) ? failAccess(thread, registers, info.si_signo) : info.si_signo != 0;
    }
  }
  residence.setFlag(thread.block, offsetof(BlockHead, mustReport), false);
  return isWell;
}

// Does what needs no instruction to run. Says whether the thread is in its own code then.
bool Tracer::tryLeavingJump(Thread& thread, Registers& registers) {
  const Stage stage = stageOf(thread, registers);
  if (stage == Stage::Handling) return false;
  if (stage != Stage::Outside) {
    registers = outsideAgent(thread, registers);
    freeBlock(thread);
  }
  const std::optional<Apparent> apparent = thread.space().apparentPosition(registers.rip);
  if (!apparent || apparent->jump == nullptr) return true;
  const bool isInside = apparent->jump->hasInside(apparent->ip);
  const uint64_t afterStub = apparent->jump->afterStubAt(apparent->ip);
  if (apparent->isServed || (isInside && afterStub == 0)) return false;
  registers = asTargetSees(thread, registers);
  if (!isInside) return true;
  const Breakpoint& breakpoint = *thread.space().breakpointAt(apparent->ip);
  if (runHandlers(thread, registers, breakpoint.trap->sites, breakpoint.bias)) return true;
  registers.rip = afterStub;
  return false;
}

void Tracer::finishJumpBefore(const siginfo_t& signal, Thread& thread, Registers& registers) {
  if (!thread.space().residence || !isInJump(thread, registers)) return;
  // A thread that single-steps itself would never get past a jump.
  bool isWell = signal.si_signo != SIGTRAP || signal.si_code != TRAP_TRACE;
  holdSignal(thread, signal.si_signo);
  if (isWell && !tryLeavingJump(thread, registers)) {
    prepareForTraps(thread);
    Detour detour(thread);
    do {
      if (stageOf(thread, registers) == Stage::Handling) {
        isWell = finishHit(thread, registers, detour);
        continue;
      }
      thread.setRegisters(registers);
      const siginfo_t info = detour.step();
      if (info.si_signo == SIGTRAP && thread.isWatching()) onWatchpoints(thread);
      registers = thread.registers();
      isWell = !isFault(info) && info.si_signo != 0;
    } while (isWell && !tryLeavingJump(thread, registers));
    detour.end();
  }
  thread.setRegisters(registers);
  if (!isWell) fallBack(thread, registers);
  returnToSignalStop(thread, signal);
}

// The thread stops again at once, in a slot.
void Tracer::finishHitBeforeLeaving(Thread& thread, Registers& registers) {
  prepareForTraps(thread);
  Detour detour(thread);
  const bool isWell = finishHit(thread, registers, detour);
  detour.end();
  isWell ? thread.setRegisters(registers) : fallBack(thread, registers);
  thread.interrupt();
  thread.run();
}
