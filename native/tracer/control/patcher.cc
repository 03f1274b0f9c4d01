#include "patcher.h"

#include <asm/hwcap2.h>
#include <sys/auxv.h>

#include "../inject/agent_calls.h"
#include "../inject/inject.h"

namespace {

constexpr uint64_t kSearchedStackWords = 32 << 10;

Obstacle obstacleIn(const Thread& thread) {
  if ((getauxval(AT_HWCAP2) & HWCAP2_FSGSBASE) == 0) return Obstacle::Processor;
  if (!seccomp::allowsJump(thread)) return Obstacle::Seccomp;
  if (thread.space().mayHaveShadowStack) return Obstacle::ShadowStack;
  return usesGs(thread.registers()) ? Obstacle::OwnGs : Obstacle::None;
}

// Gives up any jump whose replaced instructions a word on some stack points into. That may be a signal frame, whose
// handler will return there.
void giveUpInterruptedJumps(const Process& process, const procfs::Mappings& mappings) {
  Space& space = *process.space;
  for (const Thread* thread : process.threads) {
    const uint64_t sp = thread->registers().rsp & ~uint64_t{7};
    const procfs::Mapping* stack = procfs::mappingAt(mappings, sp);
    const uint64_t count = stack == nullptr ? 0 : std::min((stack->end - sp) / vm::kWord, kSearchedStackWords);
    for (const uint64_t word : space.loadAll<uint64_t>(sp, count)) {
      if (const PlacedJump* jump = space.jumpAround(word)) space.giveUp(*jump, Obstacle::Interrupted);
    }
  }
}

void moveIntoTrampoline(const Thread& thread) {
  Registers registers = thread.registers();
  const PlacedJump* placed = thread.space().jumpAround(registers.rip);
  if (placed == nullptr || placed->state != JumpState::Wanted) return;
  const std::vector<Trampoline::Position>& positions = placed->jump->trampoline.positions;
  const auto position = std::ranges::find(positions, registers.rip - placed->bias, &Trampoline::Position::address);
  if (position == positions.end() || placed->trampoline == 0)
    return thread.space().giveUp(*placed, Obstacle::Interrupted);
  registers.rip = placed->trampoline + position->offset;
  thread.setRegisters(registers);
}

}  // namespace

bool usesGs(const Registers& registers) {
  return registers.gs != 0 || (registers.gs_base != 0 && !agent::isTag(registers.gs_base));
}

Obstacle obstacleAtJoining(const Thread& thread) {
  return procfs::mayHaveShadowStack(thread.tid()) ? Obstacle::ShadowStack : obstacleIn(thread);
}

Obstacle Patcher::installAgent(Thread& thread) {
  Space& space = thread.space();
  const Obstacle why = obstacleIn(thread);
  if (why != Obstacle::None || space.agentMapping) return why;
  // Each of the other threads gets its block when it resumes from this stop.
  threads_.holdOthers(space, &thread);
  Injector injector(thread);
  space.agentMapping = AgentMapping::install(session_, space, injector);
  return space.agentMapping ? Obstacle::None : Obstacle::NoMemory;
}

// A process can write anything in the data area, so it must not reach another user's handlers that way.
Obstacle Patcher::shareVariables(Thread& thread, AgentMapping& agentMapping) {
  if (!agentMapping.lacksDataArea()) return Obstacle::None;
  const std::string user = procfs::statusField(thread.tid(), "Uid");
  if (!mode_.user && !dataAreaUser_.empty() && user != dataAreaUser_) return Obstacle::OtherUser;
  dataAreaUser_ = user;
  return agentMapping.mapDataArea(thread) ? Obstacle::None : Obstacle::NoMemory;
}

void Patcher::placeJumps(Thread& thread, bool hasRun) {
  Space& space = thread.space();
  if (!space.isQuiet) threads_.holdOthers(space, &thread);
  Obstacle why = installAgent(thread);
  if (why == Obstacle::None) why = shareVariables(thread, space.agentMapping.value());
  limits_.enforce(thread);
  const procfs::Mappings mappings = session_.mappingsOf(thread.tid());
  if (why != Obstacle::None) {
    space.giveUpJumps(JumpState::Wanted, why);
  } else {
    space.linkTrampolinesToAgent();
    if (hasRun) {
      giveUpInterruptedJumps(*thread.process, mappings);
      for (const Thread* each : thread.process->threads) moveIntoTrampoline(*each);
    }
    space.putJumpsIn(mappings);
  }
}

void Patcher::useBreakpoints(Thread& thread) {
  takeOutJumps(threads_, thread.space(), &thread);
  if (thread.space().needsFallbackHandler()) slowPath_.take(thread, thread.space().lastObstacle);
}

void takeOutJumps(const ThreadTable& threads, Space& space, const Thread* stopped) {
  if (!space.hasJumps(JumpState::Leaving)) return;
  threads.holdOthers(space, stopped);
  space.takeOutLeavingJumps();
}

void takeOutHooks(const ThreadTable& threads, Space& space, const Thread* stopped) {
  if (!space.hooks.areIn()) return;
  threads.holdOthers(space, stopped);
  space.hooks.takeOut(space);
}
