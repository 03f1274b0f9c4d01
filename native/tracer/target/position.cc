#include "position.h"

using agent::BlockHead;
using agent::Symbols;

namespace {

// As the target should see a thread that is in a hook.
std::optional<Registers> outsideHook(const Thread& thread, Registers registers) {
  const Space& space = thread.space();
  if (space.hooks.isEmpty()) return std::nullopt;
  if (const auto before =
          space.agentMapping ? space.agentMapping->beforeHookFilter(thread.block, registers) : std::nullopt) {
    registers = *before;
    registers.rip = registers.r11;
  }
  const std::optional<Hooks::Position> position = space.hooks.positionOf(registers.rip);
  if (!position) return std::nullopt;
  registers.rip = position->ip;
  if (!position->hasCalled) registers.orig_rax = ~0ULL;
  return registers;
}

}  // namespace

Stage stageOf(const Thread& thread, const Registers& registers) {
  const std::optional<AgentMapping>& agentMapping = thread.space().agentMapping;
  return agentMapping ? agentMapping->stageOf(thread.block, registers) : Stage::Outside;
}

bool isAgentTrap(const Thread& thread, const Registers& registers) {
  const std::optional<AgentMapping>& agentMapping = thread.space().agentMapping;
  return agentMapping && (registers.rip == agentMapping->at(&Symbols::afterNoThreadState) ||
                          registers.rip == agentMapping->at(&Symbols::afterService));
}

Registers outsideAgent(const Thread& thread, const Registers& registers) {
  const std::optional<AgentMapping>& agentMapping = thread.space().agentMapping;
  return agentMapping && stageOf(thread, registers) != Stage::Outside
             ? agentMapping->inTrampoline(thread.block, registers)
             : registers;
}

Registers asTargetSees(const Thread& thread, const Registers& actual) {
  if (const std::optional<Registers> outside = outsideHook(thread, actual)) return *outside;
  Registers registers = outsideAgent(thread, actual);
  if (const std::optional<ApparentPosition> apparent = thread.space().apparentPosition(registers.rip)) {
    registers.rip = apparent->ip;
    registers.rsp += apparent->pushed;
  }
  return registers;
}

bool leaveHook(Thread& thread, Registers& registers) {
  std::optional<AgentMapping>& agentMapping = thread.space().agentMapping;
  const std::optional<Registers> outside = outsideHook(thread, registers);
  if (!outside) {
    // A thread that single-steps itself is not sent back to a hook that it missed, since it would never get past the
    // start.
    const bool isInOwnCode = static_cast<int32_t>(registers.orig_rax) < 0 && (registers.eflags & kTrapFlag) == 0;
    const uint64_t start = isInOwnCode ? thread.space().hooks.missedAt(registers.rip, registers.rax) : 0;
    if (start != 0) {
      registers.rip = start;
      thread.poke(offsetof(Registers, rip), start);
    }
    return false;
  }
  if (agentMapping && thread.block != 0) {
    const uint64_t block = agentMapping->addressOf(thread.block);
    if (agentMapping->isInStack(thread.block, registers.rsp)) thread.awaitsCall = true;
    thread.space().store(block + offsetof(BlockHead, hookedCall.trampoline), uint64_t{0});
    thread.space().store(block + offsetof(BlockHead, request.isPending), uint32_t{0});
  }
  if (agentMapping) agentMapping->changeEpoch();
  registers = *outside;
  thread.setRegisters(registers);
  return true;
}

void markBlockIdle(const Thread& thread) {
  const std::optional<AgentMapping>& agentMapping = thread.space().agentMapping;
  if (!agentMapping) return;
  agentMapping->setFlag(thread.block, offsetof(BlockHead, isBusy), false);
  agentMapping->setFlag(thread.block, offsetof(BlockHead, hasSavedAll), false);
}
