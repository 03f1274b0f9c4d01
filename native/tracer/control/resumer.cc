#include "resumer.h"

#include "../inject/agent_calls.h"
#include "../inject/fallback_handler.h"
#include "debug_registers.h"
#include "delays.h"
#include "patcher.h"

using agent::Call;

namespace {

agent::Rights rightsOf(Thread& thread, const AgentMapping& agentMapping) {
  const Space& space = thread.space();
  const Process& process = *thread.process;
  const unsigned unseen = space.hooks.unseenEffects();
  agent::Rights rights{};
  rights.isWatched = thread.isWatched();
  rights.mayTrap = !space.isQuiet && process.disposition->has_value();
  rights.mayFault = !space.isQuiet && !process.ignoresFaults && (thread.blockedSignals & kMemoryFaults) == 0;
  rights.mayCache = (unseen & kUnmapping) == 0;
  if (process.threadsSharingFilters != 0 || (space.isQuiet && (unseen & kFiltering) != 0)) return rights;
  for (uint32_t each = 0; each < agent::kCallCount; each++) {
    const auto call = static_cast<Call>(each);
    // While the thread is watched, a system call of the agent's costs two stops, and asking us by a trap only one.
    const bool isCheck = call == Call::CheckRead || call == Call::CheckWrite;
    const bool isWorthIt = space.isQuiet || call == Call::Wait || (rights.mayTrap == 0 && !isCheck);
    rights.mayCall[each] =
        isWorthIt && seccomp::mayMakeCall(thread, call) && (call != Call::Clock || agentMapping.sharesOurClock());
  }
  return rights;
}

}  // namespace

void Resumer::resume(Thread& thread, int signal) {
  const bool isRunning = thread.process->phase == Phase::Running;
  if (isRunning && signal == 0 && !thread.isInKernel) prepareAgent(thread);
  setWatchpoints(session_, thread);
  updateRights(thread);
  const bool suspendsDelay = signal != 0 && thread.delay.until;
  if (suspendsDelay) delays::beforeSignal(thread);
  const bool isWatched = thread.isWatched() || thread.isInKernel || suspendsDelay;
  thread.deliveredSignal = isWatched ? signal : 0;
  // With a signal, the interrupt gives a stop once the kernel has set up the handler's frame and mask. With a request
  // waiting, the present stop has consumed the doorbell's interrupt, so it is requested again. A delay starts at such
  // a stop too.
  if (thread.deliveredSignal != 0 || !isRunning || thread.hasRung || delays::mustWait(thread)) thread.interrupt();
  thread.entry->heldSignal = 0;
  isWatched ? thread.run(signal) : thread.runFreely(signal);
}

void Resumer::resumeOwnCode(Thread& thread) {
  if (thread.isInGroupStop && thread.process->phase == Phase::Running) {
    thread.isInKernel = true;
    return thread.listen();
  }
  if (thread.process->phase != Phase::Joining) fallback::prepareMask(thread);
  resume(thread);
}

// Before the thread goes on with its own code.
void Resumer::prepareAgent(Thread& thread) {
  std::optional<AgentMapping>& agentMapping = thread.space().agentMapping;
  if (!agentMapping) {
    // We cannot write to this memory, so any jumps in it must lead past the agent.
    if (!thread.space().isAccessible() && !std::exchange(thread.isStateAssigned, true)) removeTag(thread);
    return;
  }
  if (!thread.isStateAssigned) {
    assignThreadState(thread, *agentMapping);
    fallback::prepareMask(thread);
  }
  slowPath_.checkFilter(thread);
}

void Resumer::assignThreadState(Thread& thread, AgentMapping& agentMapping) {
  thread.isStateAssigned = true;
  const Registers registers = thread.registers();
  const bool needsBlock = thread.process->firesProbes && thread.block == 0 && threads_.hasOwnEntry(thread);
  if (needsBlock && !usesGs(registers)) {
    if (!agentMapping.hasFreeBlock() && mayInject(thread)) {
      Injector injector(thread);
      agentMapping.addBlocks(injector);
    }
    if (agentMapping.hasFreeBlock()) thread.block = agentMapping.takeBlock(threads_.identityOf(thread), registers);
    for (const auto& [place, scope] : thread.scopes) {
      if (thread.block != 0) thread.space().store(agentMapping.scopeAddress(thread.block, place), scope);
    }
  }
  const bool getsTag = !usesGs(registers) && (thread.block != 0 || !thread.process->firesProbes);
  if (!usesGs(registers)) thread.poke(offsetof(Registers, gs_base), getsTag ? agent::kFirstTag + thread.block : 0);
  if (getsTag) return;
  const Obstacle why = usesGs(registers) ? Obstacle::OwnGs : Obstacle::NoMemory;
  thread.space().giveUpJumps(JumpState::In, why);
  takeOutJumps(threads_, thread.space(), &thread);
  slowPath_.take(thread, why);
}

void Resumer::inheritThreadState(Thread& child, const Thread& parent) {
  std::optional<AgentMapping>& agentMapping = child.space().agentMapping;
  if (!agentMapping || !threads_.hasOwnEntry(child) ||
      !agentMapping->inheritBlock(parent.block, threads_.identityOf(child))) {
    return;
  }
  child.block = parent.block;
}

void updateRights(Thread& thread) {
  const std::optional<AgentMapping>& agentMapping = thread.space().agentMapping;
  if (!agentMapping || thread.block == 0) return;
  const agent::Rights rights = rightsOf(thread, *agentMapping);
  if (std::exchange(thread.rights, rights) == rights) return;
  thread.entry->block = agentMapping->addressOf(thread.block);
  thread.space().store(agentMapping->addressOf(thread.block) + offsetof(agent::BlockHead, rights), rights);
  // A thread that has tested a right, and has not made the call yet, must test it again.
  Registers registers = thread.registers();
  const uint64_t test = agentMapping->at(&agent::Symbols::callTest);
  if (registers.rip <= test || registers.rip >= agentMapping->at(&agent::Symbols::afterCall)) return;
  registers.rip = test;
  thread.setRegisters(registers);
}

void removeTag(const Thread& thread) {
  if (!agent::isTag(thread.registers().gs_base)) return;
  thread.poke(offsetof(Registers, gs_base), thread.space().mayHaveJumps() ? agent::kSilentTag : 0);
}
