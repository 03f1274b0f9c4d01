#include "fallback_handler.h"

namespace fallback {
namespace {

constexpr uint64_t kHasRestorer = 0x04000000;

void noteMask(Thread& thread, uint64_t hidden, uint64_t blocked) {
  thread.hiddenSignals = thread.entry->hiddenSignals = hidden;
  thread.blockedSignals = blocked;
}

void mapPage(Space& space, Injector& injector) {
  const uint64_t start = injector.mapCode(0, kPageSize);
  const Page page{Page::kMagic, space.lastTable(), {}};
  const std::span<const uint8_t> bytes = code(injector.is64Bit());
  if (start != 0 && space.write(start, &page, sizeof page) &&
      space.write(start + sizeof page, bytes.data(), bytes.size())) {
    space.fallbackPage = start;
  }
}

// With the flags and mask of the target's handler, the kernel builds the frame that this handler expects.
Action actionInPlaceOf(const Action& own, uint64_t entry, bool is64Bit) {
  const bool hasHandler = own.handler > Action::kIgnore;
  Action action = hasHandler ? own : Action{0, SA_ONSTACK | SA_RESTART | kHasRestorer, entry, ~uint64_t{0}};
  action.handler = entry;
  action.flags = (action.flags | SA_SIGINFO) & ~uint64_t{SA_RESETHAND};
  // A 32-bit restorer suits only one kind of frame. Without one, the kernel takes the right one from the vDSO.
  if (!is64Bit && (own.flags & SA_SIGINFO) == 0) action.flags &= ~kHasRestorer;
  return action;
}

// In an interrupted call such as sigsuspend, the kernel holds a second mask, and setting the mask now would drop it.
bool isInInterruptedCall(const Registers& registers) {
  const int error = syscallError(registers);
  return error == EINTR || error >= 512;
}

}  // namespace

uint64_t entryPoint(const Space& space) { return space.fallbackPage + sizeof(Page); }

uint64_t fatalPoint(const Space& space, bool is64Bit) { return entryPoint(space) + code(is64Bit).size() - 1; }

bool contains(const Space& space, uint64_t ip) { return space.load<uint64_t>(pageOf(ip)) == Page::kMagic; }

void install(Thread& thread, Injector& injector) {
  Space& space = thread.space();
  if (space.fallbackPage == 0) mapPage(space, injector);
  const std::optional<Action> present = space.fallbackPage == 0 ? std::nullopt : injector.trapAction();
  if (!present) return;
  if (present->handler != entryPoint(space)) return standInFor(thread, injector, *present);
  // A fork has copied the fallback trap handler just before it came out of the parent.
  if (!*thread.process->disposition) *thread.process->disposition = space.load<Page>(space.fallbackPage).targetAction;
}

void refresh(Thread& thread) {
  const Process& process = *thread.process;
  const bool isHooked = process.space->hooks.unseenEffects() != kAllEffects;
  if (isHooked || !*process.disposition || process.borrowsSpace || !mayInject(thread)) return;
  Injector injector(thread);
  install(thread, injector);
}

void standInFor(Thread& thread, Injector& injector, const Action& action) {
  const Space& space = thread.space();
  const uint64_t copyAt = space.fallbackPage + offsetof(Page, targetAction);
  if (!thread.process->borrowsSpace) space.write(copyAt, &action, sizeof action);
  const bool isSet = injector.setTrapAction(actionInPlaceOf(action, entryPoint(space), injector.is64Bit()));
  *thread.process->disposition = isSet ? std::optional(action) : std::nullopt;
}

bool remove(Thread& thread, Injector& injector) {
  Disposition& disposition = *thread.process->disposition;
  const Space& space = thread.space();
  if (space.fallbackPage != 0) {
    const std::optional<Action> present = injector.trapAction();
    if (!present) return false;
    const Action own = disposition.value_or(space.load<Page>(space.fallbackPage).targetAction);
    if (present->handler == entryPoint(space) && !injector.setTrapAction(own)) return false;
    // A handler that replaced ours unseen may chain to it, so the page must stay.
    const bool isReplaced = present->handler != entryPoint(space) && present->handler > Action::kIgnore;
    if (isReplaced && disposition && space.isQuiet) return false;
  }
  disposition.reset();
  return true;
}

void adopt(Thread& thread, Injector& injector) {
  Space& space = thread.space();
  const std::optional<Action> present = injector.trapAction();
  if (!present || !contains(space, present->handler)) return;
  space.fallbackPage = pageOf(present->handler);
  *thread.process->disposition = space.load<Page>(space.fallbackPage).targetAction;
}

void markTrapAsOurs(const Thread& thread) {
  siginfo_t info = thread.signalInfo();
  info.si_errno = 1;
  thread.setSignalInfo(info);
}

void rewindToBreakpoint(const Thread& thread) {
  const uint64_t address = thread.registers().rip - 1;
  const siginfo_t info = thread.signalInfo();
  if (info.si_signo != SIGTRAP || info.si_code != SI_KERNEL || thread.space().breakpointAt(address) == nullptr) return;
  markTrapAsOurs(thread);
  thread.poke(offsetof(Registers, rip), address);
}

void prepareMask(Thread& thread) {
  const Space& space = thread.space();
  if (space.isQuiet) {
    revealMask(thread);
    return noteMask(thread, 0, 0);
  }
  const uint64_t mask = thread.signalMask();
  const uint64_t inTheWay = mask & (signalBit(SIGTRAP) | (space.agentMapping ? kMemoryFaults : 0));
  thread.entry->visibleMask = mask & ~inTheWay;
  if (inTheWay == 0 || isInInterruptedCall(thread.registers())) return noteMask(thread, thread.hiddenSignals, inTheWay);
  noteMask(thread, thread.hiddenSignals | inTheWay, 0);
  thread.setSignalMask(mask & ~inTheWay);
}

void revealMask(Thread& thread) {
  if (thread.hiddenSignals == 0) return;
  thread.setSignalMask(thread.signalMask() | thread.hiddenSignals);
  noteMask(thread, 0, thread.hiddenSignals | thread.blockedSignals);
}

void noteUnblockedTrap(Thread& thread) {
  noteMask(thread, thread.hiddenSignals | signalBit(SIGTRAP), thread.blockedSignals & ~signalBit(SIGTRAP));
}

}  // namespace fallback
