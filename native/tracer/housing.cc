// Putting the agent and its jumps into a process, giving each thread a block, and falling back to breakpoints.
#include <asm/hwcap2.h>
#include <sys/auxv.h>

#include "guard.h"
#include "seccomp_jump.h"
#include "shadow_stack.h"
#include "tracer.h"

namespace {

constexpr uint64_t kSearchedStackWords = 32 << 10;

bool usesGs(const Registers& registers) {
  return registers.gs != 0 || (registers.gs_base != 0 && !agent::isTag(registers.gs_base));
}

Obstacle obstacleIn(const Thread& thread) {
  if ((getauxval(AT_HWCAP2) & HWCAP2_FSGSBASE) == 0) return Obstacle::Processor;
  if (!seccomp::allowsJump(thread)) return Obstacle::Seccomp;
  if (thread.space().mayHaveShadowStack) return Obstacle::ShadowStack;
  return usesGs(thread.registers()) ? Obstacle::OwnGs : Obstacle::None;
}

// A signal's frame may hold an address inside the replaced instructions, and its handler will return there.
void spareInterruptedCode(const Process& process, const procfs::Mappings& mappings) {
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

void moveIntoSlot(const Thread& thread) {
  Registers registers = thread.registers();
  const PlacedJump* placed = thread.space().jumpAround(registers.rip);
  if (placed == nullptr || placed->placing != Placing::Wanted) return;
  const std::vector<Slot::Point>& points = placed->jump->slot.points;
  const auto point = std::ranges::find(points, registers.rip - placed->bias, &Slot::Point::address);
  if (point == points.end() || placed->slot == 0) return thread.space().giveUp(*placed, Obstacle::Interrupted);
  registers.rip = placed->slot + point->offset;
  thread.setRegisters(registers);
}

}  // namespace

Obstacle obstacleAtJoining(const Thread& thread) {
  return mayHaveShadowStack(thread.tid()) ? Obstacle::ShadowStack : obstacleIn(thread);
}

Obstacle Tracer::installAgent(Thread& thread) {
  Space& space = thread.space();
  const Obstacle why = obstacleIn(thread);
  if (why != Obstacle::None || space.residence) return why;
  // Each thread gets its block as it goes on.
  holdOthers(space, &thread);
  Injector injector(thread);
  space.residence = Residence::install(session_, space, injector);
  return space.residence ? Obstacle::None : Obstacle::NoMemory;
}

// A process can write anything in the data area, so it must not reach another user's handlers that way.
Obstacle Tracer::shareVariables(Thread& thread, Residence& residence) {
  if (!residence.lacksDataArea()) return Obstacle::None;
  const std::string user = procfs::statusField(thread.tid(), "Uid");
  if (!user_ && !dataAreaUser_.empty() && user != dataAreaUser_) return Obstacle::OtherUser;
  dataAreaUser_ = user;
  return residence.mapDataArea(thread) ? Obstacle::None : Obstacle::NoMemory;
}

// `hasRun` unless the modules were mapped just now, so that no thread can be in their code.
void Tracer::placeJumps(Thread& thread, bool hasRun) {
  Space& space = thread.space();
  if (!space.isQuiet) holdOthers(space, &thread);
  Obstacle why = installAgent(thread);
  if (why == Obstacle::None) why = shareVariables(thread, space.residence.value());
  respectLimits(thread);
  const procfs::Mappings mappings = session_.mappingsOf(thread.tid());
  if (why != Obstacle::None) {
    space.giveUpJumps(Placing::Wanted, why);
  } else {
    space.linkSlotsToAgent();
    if (hasRun) spareInterruptedCode(*thread.process, mappings);
    for (const Thread* each : hasRun ? thread.process->threads : std::vector<Thread*>()) moveIntoSlot(*each);
    space.putJumpsIn(mappings);
  }
}

void Tracer::takeOutJumps(Space& space, const Thread* stopped) {
  if (!space.hasJumps(Placing::Leaving)) return;
  holdOthers(space, stopped);
  space.takeOutLeavingJumps();
}

// After jumps were given up. The thread may be left at another kind of stop.
void Tracer::useBreakpoints(Thread& thread) {
  takeOutJumps(thread.space(), &thread);
  if (thread.space().needsGuard()) takeSlowPath(thread, thread.space().lastObstacle);
}

void Tracer::house(Thread& thread, Residence& residence) {
  thread.isHoused = true;
  const Registers registers = thread.registers();
  const bool needsBlock = thread.process->firesProbes && thread.block == 0 && thread.rosterEntry != &spareRosterEntry_;
  if (needsBlock && !usesGs(registers)) {
    if (!residence.hasFreeBlock() && mayInject(thread)) {
      Injector injector(thread);
      residence.addBlocks(injector);
    }
    if (residence.hasFreeBlock()) thread.block = residence.takeBlock(identityOf(thread), registers);
    for (const auto& [place, scope] : thread.scopes) {
      if (thread.block != 0) thread.space().store(residence.scopeAddress(thread.block, place), scope);
    }
  }
  const bool isAtHome = !usesGs(registers) && (thread.block != 0 || !thread.process->firesProbes);
  if (!usesGs(registers)) thread.poke(offsetof(Registers, gs_base), isAtHome ? agent::kFirstTag + thread.block : 0);
  if (isAtHome) return;
  const Obstacle why = usesGs(registers) ? Obstacle::OwnGs : Obstacle::NoMemory;
  thread.space().giveUpJumps(Placing::In, why);
  takeOutJumps(thread.space(), &thread);
  takeSlowPath(thread, why);
}

// Before the thread goes on with its own code.
void Tracer::prepareAgent(Thread& thread) {
  std::optional<Residence>& residence = thread.space().residence;
  if (!residence) {
    // Jumps that we cannot reach must lead past the agent.
    if (!thread.space().isAccessible() && !std::exchange(thread.isHoused, true)) takeTagAway(thread);
    return;
  }
  if (!thread.isHoused) {
    house(thread, *residence);
    guard::prepareMask(thread);
  }
  checkFilter(thread);
}

void takeTagAway(const Thread& thread) {
  if (!agent::isTag(thread.registers().gs_base)) return;
  thread.poke(offsetof(Registers, gs_base), thread.space().mayHaveJumps() ? agent::kSilentTag : 0);
}

// A fork copies the parent's block and its gs base.
void Tracer::inheritHouse(Thread& child, const Thread& parent) {
  std::optional<Residence>& residence = child.space().residence;
  if (!residence || child.rosterEntry == &spareRosterEntry_ ||
      !residence->inheritBlock(parent.block, identityOf(child))) {
    return;
  }
  child.block = parent.block;
}

agent::Identity Tracer::identityOf(const Thread& thread) const {
  const auto writer = static_cast<uint32_t>(thread.rosterEntry - session_.roster().data());
  return {static_cast<uint32_t>(thread.process->pid), static_cast<uint32_t>(thread.tid()), writer, 0};
}

// The command may then pass over an entry that the thread has left unfinished.
void Tracer::stopWriting(const Thread& thread) const {
  session_.releaseLocksOf(thread.tid());
  if (thread.block != 0) __atomic_store_n(&session_.board().writer(identityOf(thread).writer).at, 0, __ATOMIC_RELEASE);
}
