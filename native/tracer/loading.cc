// Modules that come and go in a process, and whether we must see its system calls to know.
#include <sys/auxv.h>

#include "inject.h"
#include "loaded_objects.h"
#include "shadow_stack.h"
#include "tracer.h"

namespace {

constexpr uint64_t kLowestMappable = 0x10000;

// The highest free place below the address. Above a program lies its heap, which must stay free to grow.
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

}  // namespace

uint64_t mapCodeNear(Thread& thread, uint64_t near, uint64_t size) {
  return mayInject(thread) ? Injector(thread).mapCode(gapBelow(procfs::mappings(thread.tid()), near, size), size) : 0;
}

// `hasRun` for a process that we have just joined, all of whose threads are stopped.
void Tracer::followMappings(Thread& thread, bool hasRun) {
  Space& space = thread.space();
  const Plan& plan = session_.plan();
  if (!thread.process->firesProbes) return;
  const procfs::Mappings mappings = session_.mappingsOf(thread.tid());
  if (space.findLoads(mappings)) {
    space.mayHaveShadowStack = mayHaveShadowStack(thread.tid());
    space.addAreas(mappings, [&](uint64_t near, uint64_t size) { return mapCodeNear(thread, near, size); });
    if (space.hasJumps(Placing::Wanted)) placeJumps(thread, hasRun);
    useBreakpoints(thread);
    if (space.staysWatched) becomeWatchful(thread);
    space.arm(mappings);
    if (!space.isQuiet) noteFaultActions(thread);
    for (const Watch& watch : plan.watches) {
      if (space.biasOf(plan.modules[watch.module])) session_.markApplied(watch.sites);
    }
    if (!plan.watches.empty()) spreadWatchpoints(thread);
  }
  if (thread.loaderCalls == 0) choosePace(thread);
}

// Whether no module can be loaded or unloaded before the next exec.
bool Tracer::modulesStayPut(const Thread& thread) const {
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
