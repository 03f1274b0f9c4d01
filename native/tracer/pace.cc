// Whether a process stops at its system calls. It does while it starts. After that it is quiet, and hooks report the
// few calls that matter, unless something puts it on the slow path for good.
#include "guard.h"
#include "seccomp_jump.h"
#include "tracer.h"
#include "unguarded.h"

using agent::Call;

namespace {

// An ordinary user's tracer must see an exec coming, to let a set-uid program go first. The agent's own calls are safe
// only while we hear of each new seccomp filter.
unsigned deedsToSee(const Space& space) {
  return (geteuid() == 0 ? 0 : kExecuting) | (space.needsKernel() ? kFiltering : 0);
}

bool allows(Thread& thread, Call call) {
  if (!thread.allowedCalls) {
    const seccomp::Filters filters(thread);
    std::bitset<agent::kCallCount> allowed;
    for (size_t each = 0; each < allowed.size(); each++) allowed[each] = seccomp::allowsAgentCall(filters, Call(each));
    thread.allowedCalls = allowed;
  }
  return (*thread.allowedCalls)[static_cast<size_t>(call)];
}

agent::Rights rightsOf(Thread& thread, const Residence& residence) {
  const Space& space = thread.space();
  const Process& process = *thread.process;
  const unsigned unseen = space.hooks.unseenDeeds();
  agent::Rights rights{};
  rights.isWatched = thread.isWatched();
  rights.mayTrap = !space.isQuiet && process.disposition->has_value();
  rights.mayFault = !space.isQuiet && !process.ignoresFaults && (thread.blockedSignals & kMemoryFaults) == 0;
  rights.mayCache = (unseen & kUnmapping) == 0;
  if (process.threadsSharingFilters != 0 || (space.isQuiet && (unseen & kFiltering) != 0)) return rights;
  for (uint32_t each = 0; each < agent::kCallCount; each++) {
    const auto call = static_cast<Call>(each);
    // A watched call costs two stops, and a trap only one.
    const bool isCheck = call == Call::CheckRead || call == Call::CheckWrite;
    const bool isWorthIt = space.isQuiet || call == Call::Wait || (rights.mayTrap == 0 && !isCheck);
    rights.mayCall[each] = isWorthIt && allows(thread, call) && (call != Call::Clock || residence.sharesOurClock());
  }
  return rights;
}

}  // namespace

// `isDue` when a process that has no jumps has made so many calls that the agent is worth its cost there.
void Tracer::choosePace(Thread& thread, bool isDue) {
  Space& space = thread.space();
  if (space.staysWatched || !thread.process->firesProbes || !space.isAccessible()) return;
  if (!space.residence) {
    space.isQuiet = deedsToSee(space) == 0 && modulesStayPut(thread);
    if (space.isQuiet || !isDue || !session_.plan().hasJumps()) return;
    if (!is64Bit(thread.registers())) return takeSlowPath(thread, SlowPath::Unhooked);
    if (const Obstacle why = installAgent(thread); why != Obstacle::None) return takeSlowPath(thread, why);
    respectLimits(thread);
  }
  const procfs::Mappings mappings = procfs::mappings(thread.tid());
  if (!space.isQuiet && !isDue && Hooks::awaitsLibrary(thread.tid(), space, mappings)) return;
  placeHooks(thread, mappings);
  const unsigned unseen = space.hooks.unseenDeeds();
  if ((unseen & deedsToSee(space)) != 0 || ((unseen & kLoading) != 0 && !modulesStayPut(thread))) {
    return takeSlowPath(thread, SlowPath::Unhooked);
  }
  space.isQuiet = true;
  noteFaultActions(thread);
}

// In a quiet process, only code that has just been mapped gets new hooks.
void Tracer::placeHooks(Thread& thread, const procfs::Mappings& mappings) {
  Space& space = thread.space();
  const Residence& residence = space.residence.value();
  const unsigned unseenBefore = space.hooks.unseenDeeds();
  if (!space.isQuiet) holdOthers(space, &thread);
  residence.setProbedCode(space.probedCode());
  space.hooks.place({thread.tid(), space, residence.at(&agent::Landmarks::hookFilter), residence.epochAddress(),
                     [&](uint64_t near) { return mapCodeNear(thread, near, kPageSize); },
                     [&](uint64_t start, uint64_t length) { return space.isProbed(start, length); }},
                    mappings);
  if (!space.isQuiet || space.hooks.unseenDeeds() == unseenBefore) return;
  // The other threads get their new rights as they go on.
  holdOthers(space, &thread);
  space.residence.value().changeEpoch();
}

void Tracer::takeOutHooks(Space& space, const Thread* stopped) {
  if (!space.hooks.areIn()) return;
  holdOthers(space, stopped);
  space.hooks.takeOut(space);
}

void Tracer::tellOnce(const std::string& what, const Thread& thread, int cause) {
  if (toldSlowPaths_.emplace(what, cause).second) session_.tell(what, thread.process->pid, cause);
}

void Tracer::takeSlowPath(Thread& thread, SlowPath why) {
  if (!thread.space().staysWatched) tellOnce("slow", thread, static_cast<int>(why));
  becomeWatchful(thread);
}

void Tracer::takeSlowPath(Thread& thread, Obstacle why) {
  // The command has told of the sites that could never have a jump.
  if (!thread.space().staysWatched && !thread.space().hasPlannedTraps())
    tellOnce("no-jump", thread, static_cast<int>(why));
  becomeWatchful(thread);
}

// The thread may be left at another kind of stop.
void Tracer::becomeWatchful(Thread& thread) {
  Space& space = thread.space();
  space.staysWatched = true;
  if (std::exchange(space.isQuiet, false)) {
    holdOthers(space, &thread);
    guard::refresh(thread);
  }
  if (space.hasLoads()) ensureGuard(thread);
  noteFaultActions(thread);
}

// The thread may be left at another kind of stop.
void Tracer::ensureGuard(Thread& thread) {
  const Disposition& disposition = *thread.process->disposition;
  if (disposition) return;
  const bool isAllowed = mayInject(thread);
  if (isAllowed) {
    Injector injector(thread);
    guard::install(thread, injector);
  }
  if (disposition || !thread.space().isAccessible()) return;
  tellOnce("unguarded", thread, isAllowed ? kGuardFailed : kFilterForbidsGuard);
}

void Tracer::checkFilter(Thread& thread) {
  const Space& space = thread.space();
  if (!space.isQuiet || thread.block == 0 || thread.process->borrowsSpace) return;
  if (allows(thread, Call::CheckRead) && allows(thread, Call::Wake) && allows(thread, Call::Wait)) return;
  if (!space.needsKernel()) return;
  takeSlowPath(thread, SlowPath::Filter);
  guard::prepareMask(thread);
}

// For a thread that a hook has stopped. The slow path needs the guard, which a coming filter may not let us put in.
void Tracer::prepareForCall(Thread& thread, const Registers& registers) {
  if (!addsFilter(classifySyscall(registers.rax, true), registers.rdi)) return;
  const Process& process = *thread.process;
  if (*process.disposition || process.borrowsSpace || !thread.space().needsKernel() || !mayInject(thread)) return;
  Injector injector(thread);
  guard::install(thread, injector);
}

// A filter that is to apply to all threads must find none of them making a call of ours.
void Tracer::onFilterEntry(Thread& thread, bool isForAllThreads) {
  if (!isForAllThreads) return;
  thread.sharesFilter = true;
  thread.process->threadsSharingFilters++;
  holdOthers(thread.space(), &thread);
}

void Tracer::onFilterExit(Thread& thread) {
  Process& process = *thread.process;
  thread.allowedCalls.reset();
  if (std::exchange(thread.sharesFilter, false)) {
    process.threadsSharingFilters--;
    for (Thread* each : process.threads) each->allowedCalls.reset();
    holdOthers(thread.space(), &thread);
  }
  if (process.phase != Phase::Running) return;
  checkFilter(thread);
  if (thread.space().isQuiet && *process.disposition) dropGuard(thread);
}

// In a quiet process. The thread may be left at another kind of stop.
void Tracer::dropGuard(Thread& thread) {
  Injector injector(thread);
  if (!guard::remove(thread, injector)) takeSlowPath(thread, SlowPath::Filter);
}

void updateRights(Thread& thread) {
  const std::optional<Residence>& residence = thread.space().residence;
  if (!residence || thread.block == 0) return;
  const agent::Rights rights = rightsOf(thread, *residence);
  if (std::exchange(thread.rights, rights) == rights) return;
  thread.rosterEntry->block = residence->addressOf(thread.block);
  thread.space().store(residence->addressOf(thread.block) + offsetof(agent::BlockHead, rights), rights);
  Registers registers = thread.registers();
  const uint64_t test = residence->at(&agent::Landmarks::callTest);
  if (registers.rip <= test || registers.rip >= residence->at(&agent::Landmarks::afterCall)) return;
  registers.rip = test;
  thread.setRegisters(registers);
}
