#include "jump_stops.h"

#include "../control/fault_actions.h"
#include "../inject/fallback_handler.h"
#include "../target/position.h"

using agent::BlockHead;
using agent::Symbols;

namespace {

bool isInJump(const Thread& thread, const Registers& registers) {
  const std::optional<ApparentPosition> apparent = thread.space().apparentPosition(registers.rip);
  return stageOf(thread, registers) != Stage::Outside || (apparent && apparent->jump != nullptr);
}

// For a thread in the trampoline of a jump that is out.
void moveToOwnCode(const Thread& thread, Registers& registers) {
  const std::optional<ApparentPosition> apparent = thread.space().apparentPosition(registers.rip);
  if (!apparent || apparent->jump == nullptr) return;
  registers.rip = apparent->isServed ? thread.space().breakpointAt(apparent->ip)->trampoline : apparent->ip;
  registers.rsp += apparent->pushed;
}

}  // namespace

void JumpStops::onAgentTrap(Thread& thread, Registers& registers) {
  AgentMapping& agentMapping = thread.space().agentMapping.value();
  fallback::markTrapAsOurs(thread);
  if (registers.rip == agentMapping.at(&Symbols::afterService)) {
    registers.rip++;
    requests_.serve(thread, registers);
    thread.setRegisters(registers);
    return resumer_.resume(thread);
  }
  // The thread has changed its gs base.
  thread.setRegisters(outsideAgent(thread, registers));
  resumer_.assignThreadState(thread, agentMapping);
  registers = thread.registers();
  if (!agent::isTag(registers.gs_base)) moveToOwnCode(thread, registers);
  thread.setRegisters(registers);
  resumer_.resumeOwnCode(thread);
}

bool JumpStops::takeFault(Thread& thread, Registers& registers, int signal) {
  if (!thread.space().agentMapping) return false;
  if (failAccess(thread, registers, signal)) {
    notices_.tellOnce("unguarded", thread, kHandlerFaults);
    resumer_.resume(thread);
    return true;
  }
  if (!isInJump(thread, registers)) return false;
  giveUpJump(thread, registers);
  resumer_.resumeOwnCode(thread);
  return true;
}

// Gives up the jump that the thread is in, and puts the thread where it would be with breakpoints.
void JumpStops::giveUpJump(Thread& thread, Registers& registers) {
  Space& space = thread.space();
  const bool wasHandling = stageOf(thread, registers) == Stage::Handling;
  registers = outsideAgent(thread, registers);
  markBlockIdle(thread);
  const std::optional<ApparentPosition> apparent = space.apparentPosition(registers.rip);
  if (apparent && apparent->jump != nullptr) space.giveUp(*apparent->jump, Obstacle::Faulted);
  const Breakpoint* breakpoint = wasHandling && apparent ? space.breakpointAt(apparent->ip) : nullptr;
  if (breakpoint != nullptr) {
    __atomic_fetch_add(&session_.countersOf(breakpoint->instruction->sites.back()).missed, 1, __ATOMIC_RELAXED);
    threads_.abandonHit(thread);
  }
  moveToOwnCode(thread, registers);
  thread.setRegisters(registers);
  patcher_.useBreakpoints(thread);
}

bool JumpStops::finishHit(Thread& thread, Registers& registers, Detour& detour) {
  const AgentMapping& agentMapping = thread.space().agentMapping.value();
  agentMapping.setFlag(thread.block, offsetof(BlockHead, mustReport), true);
  bool isOk = true;
  // The thread may be waiting for an answer already.
  requests_.serve(thread, registers);
  while (isOk && stageOf(thread, registers) == Stage::Handling) {
    thread.setRegisters(registers);
    const siginfo_t info = detour.run();
    registers = thread.registers();
    if (info.si_signo == SIGTRAP && registers.rip == agentMapping.at(&Symbols::afterService)) {
      registers.rip++;
      requests_.serve(thread, registers);
    } else {
      isOk = isFault(info) ? failAccess(thread, registers, info.si_signo) : info.si_signo != 0;
    }
  }
  agentMapping.setFlag(thread.block, offsetof(BlockHead, mustReport), false);
  return isOk;
}

// Moves the thread out of the jump as far as that can be done without running it. Says whether it is in its own code
// then.
bool JumpStops::tryLeavingJump(Thread& thread, Registers& registers) {
  const Stage stage = stageOf(thread, registers);
  if (stage == Stage::Handling) return false;
  if (stage != Stage::Outside) {
    registers = outsideAgent(thread, registers);
    markBlockIdle(thread);
  }
  const std::optional<ApparentPosition> apparent = thread.space().apparentPosition(registers.rip);
  if (!apparent || apparent->jump == nullptr) return true;
  const bool isInside = apparent->jump->hasInside(apparent->ip);
  const uint64_t afterStub = apparent->jump->afterStubAt(apparent->ip);
  if (apparent->isServed || (isInside && afterStub == 0)) return false;
  registers = asTargetSees(thread, registers);
  if (!isInside) return true;
  const Breakpoint& breakpoint = *thread.space().breakpointAt(apparent->ip);
  if (handlers_.run(thread, registers, breakpoint.instruction->sites, breakpoint.bias)) return true;
  registers.rip = afterStub;
  return false;
}

void JumpStops::finishJumpBefore(const siginfo_t& signal, Thread& thread, Registers& registers) {
  if (!thread.space().agentMapping || !isInJump(thread, registers)) return;
  // A thread that single-steps itself would never get past a jump.
  bool isOk = signal.si_signo != SIGTRAP || signal.si_code != TRAP_TRACE;
  holdSignal(thread, signal.si_signo);
  if (isOk && !tryLeavingJump(thread, registers)) {
    slowPath_.prepareForTraps(thread);
    Detour detour(thread);
    do {
      if (stageOf(thread, registers) == Stage::Handling) {
        isOk = finishHit(thread, registers, detour);
        continue;
      }
      thread.setRegisters(registers);
      const siginfo_t info = detour.step();
      if (info.si_signo == SIGTRAP && thread.isWatching()) handlers_.onWatchpoints(thread);
      registers = thread.registers();
      isOk = !isFault(info) && info.si_signo != 0;
    } while (isOk && !tryLeavingJump(thread, registers));
    detour.end();
  }
  thread.setRegisters(registers);
  if (!isOk) giveUpJump(thread, registers);
  returnToSignalStop(thread, signal);
}

void JumpStops::finishHitAndStopAgain(Thread& thread, Registers& registers) {
  slowPath_.prepareForTraps(thread);
  Detour detour(thread);
  const bool isOk = finishHit(thread, registers, detour);
  detour.end();
  isOk ? thread.setRegisters(registers) : giveUpJump(thread, registers);
  thread.interrupt();
  thread.run();
}
