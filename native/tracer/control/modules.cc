#include "modules.h"

#include <sys/auxv.h>

#include "../inject/inject.h"
#include "../os/loaded_objects.h"
#include "debug_registers.h"
#include "fault_actions.h"

namespace {

constexpr uint64_t kLowestMappable = 0x10000;

// The highest free range below the address, or 0. Above a program lies its heap, which must stay free to grow.
uint64_t gapBelow(const procfs::Mappings& mappings, uint64_t address, uint64_t size) {
  uint64_t best = 0;
  uint64_t gapStart = kLowestMappable;
  for (const procfs::Mapping& mapping : mappings) {
    if (mapping.start > address) break;
    if (mapping.start >= gapStart + size) best = mapping.start - size;
    gapStart = std::max(gapStart, mapping.end);
  }
  return best;
}

// Gives 0 if it cannot.
uint64_t mapCodeNear(Thread& thread, uint64_t near, uint64_t size) {
  return mayInject(thread) ? Injector(thread).mapCode(gapBelow(procfs::mappings(thread.tid()), near, size), size) : 0;
}

// The effects that must not escape us. An ordinary user's tracer must see an exec coming, to detach before a set-uid
// program starts. The agent's own calls are safe only while we see each new seccomp filter.
unsigned effectsToSee(const Space& space) {
  return (geteuid() == 0 ? 0 : kExecuting) | (space.needsKernel() ? kFiltering : 0);
}

}  // namespace

void Modules::followMappings(Thread& thread, bool hasRun) {
  Space& space = thread.space();
  const Plan& plan = session_.plan();
  if (!thread.process->firesProbes) return;
  const procfs::Mappings mappings = session_.mappingsOf(thread.tid());
  if (space.findLoads(mappings)) {
    space.mayHaveShadowStack = procfs::mayHaveShadowStack(thread.tid());
    space.addAreas(mappings, [&](uint64_t near, uint64_t size) { return mapCodeNear(thread, near, size); });
    if (space.hasJumps(JumpState::Wanted)) patcher_.placeJumps(thread, hasRun);
    patcher_.useBreakpoints(thread);
    if (space.staysWatched) slowPath_.takeSilently(thread);
    space.arm(mappings);
    if (!space.isQuiet) noteFaultActions(threads_, thread);
    for (const Watch& watch : plan.watches) {
      if (space.biasOf(plan.modules[watch.module])) session_.markApplied(watch.sites);
    }
    if (!plan.watches.empty()) spreadWatchpoints(session_, threads_, thread);
  }
  if (thread.loaderCalls == 0) tryGoingQuiet(thread);
}

// Whether no module can be loaded or unloaded before the next exec.
bool Modules::modulesStayPut(const Thread& thread) const {
  const Space& space = thread.space();
  std::optional<std::set<std::string>> needed;
  return space.hasRaisedAllSemaphores() && std::ranges::all_of(session_.plan().modules, [&](const Module& module) {
    const bool isLoaded = space.biasOf(module).has_value();
    // A process with no loader may be the loader itself, about to map a program.
    if (module.libraryName.empty()) return isLoaded || procfs::auxiliaryValue(thread.tid(), AT_BASE) != 0;
    if (!isLoaded) return false;
    if (!needed) needed = neededLibraries(space, procfs::mappings(thread.tid()), procfs::link(thread.tid(), "exe"));
    return needed->contains(module.libraryName);
  });
}

void Modules::tryGoingQuiet(Thread& thread, bool isDue) {
  Space& space = thread.space();
  if (space.staysWatched || !thread.process->firesProbes || !space.isAccessible()) return;
  if (!space.agentMapping) {
    space.isQuiet = effectsToSee(space) == 0 && modulesStayPut(thread);
    if (space.isQuiet || !isDue || !session_.plan().wantsAgent()) return;
    if (!is64Bit(thread.registers())) return slowPath_.take(thread, SlowPathCause::Unhooked);
    if (const Obstacle why = patcher_.installAgent(thread); why != Obstacle::None) return slowPath_.take(thread, why);
    limits_.enforce(thread);
  }
  const procfs::Mappings mappings = procfs::mappings(thread.tid());
  if (!space.isQuiet && !isDue && Hooks::awaitsLibrary(thread.tid(), space, mappings)) return;
  placeHooks(thread, mappings);
  const unsigned unseen = space.hooks.unseenEffects();
  if ((unseen & effectsToSee(space)) != 0 || ((unseen & kLoading) != 0 && !modulesStayPut(thread))) {
    return slowPath_.take(thread, SlowPathCause::Unhooked);
  }
  space.isQuiet = true;
  noteFaultActions(threads_, thread);
}

// In a quiet process, only code that has just been mapped gets new hooks.
void Modules::placeHooks(Thread& thread, const procfs::Mappings& mappings) {
  Space& space = thread.space();
  const AgentMapping& agentMapping = space.agentMapping.value();
  const unsigned unseenBefore = space.hooks.unseenEffects();
  if (!space.isQuiet) threads_.holdOthers(space, &thread);
  agentMapping.setProbedCode(space.probedCode());
  space.hooks.place({thread.tid(), space, agentMapping.at(&agent::Symbols::hookFilter), agentMapping.epochAddress(),
                     [&](uint64_t near) { return mapCodeNear(thread, near, kPageSize); },
                     [&](uint64_t start, uint64_t length) { return space.isProbed(start, length); }},
                    mappings);
  if (!space.isQuiet || space.hooks.unseenEffects() == unseenBefore) return;
  // The other threads get their new rights when they resume from this stop.
  threads_.holdOthers(space, &thread);
  space.agentMapping.value().changeEpoch();
}
