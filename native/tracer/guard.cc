#include "guard.h"

namespace guard {
namespace {

constexpr uint64_t kHasRestorer = 0x04000000;

void setTrapMask(Thread& thread, TrapMask state) {
  thread.trapMask = state;
  thread.rosterEntry->trapIsHidden = state == TrapMask::Hidden ? 1 : 0;
}

void mapPage(Space& space, Injector& injector) {
  const uint64_t start = injector.mapCode(0, kPageSize);
  const Page page{Page::kMagic, space.areas().empty() ? 0 : space.areas().back().start, {}};
  const std::span<const uint8_t> bytes = code(injector.is64Bit());
  if (start != 0 && space.write(start, &page, sizeof page) &&
      space.write(start + sizeof page, bytes.data(), bytes.size())) {
    space.guardPage = start;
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

// The kernel may hold a second mask for such a call, as for sigsuspend, and setting the mask now would drop it.
bool isInInterruptedCall(const Registers& registers) {
  const int error = syscallError(registers);
  return error == EINTR || error >= 512;
}

}  // namespace

uint64_t entryPoint(const Space& space) { return space.guardPage + sizeof(Page); }

uint64_t fatalPoint(const Space& space, bool is64Bit) { return entryPoint(space) + code(is64Bit).size() - 1; }

bool contains(const Space& space, uint64_t ip) { return space.load<uint64_t>(pageOf(ip)) == Page::kMagic; }

void install(Thread& thread, Injector& injector) {
  Space& space = thread.space();
  if (space.guardPage == 0) mapPage(space, injector);
  const std::optional<Action> present = space.guardPage == 0 ? std::nullopt : injector.trapAction();
  if (present && present->handler != entryPoint(space)) standInFor(thread, injector, *present);
}

void standInFor(Thread& thread, Injector& injector, const Action& action) {
  const Space& space = thread.space();
  const uint64_t copyAt = space.guardPage + offsetof(Page, targetAction);
  if (!thread.process->borrowsSpace) space.write(copyAt, &action, sizeof action);
  const bool isSet = injector.setTrapAction(actionInPlaceOf(action, entryPoint(space), injector.is64Bit()));
  *thread.process->disposition = isSet ? std::optional(action) : std::nullopt;
}

bool remove(Thread& thread, Injector& injector) {
  Disposition& disposition = *thread.process->disposition;
  if (!disposition) return true;
  const std::optional<Action> present = injector.trapAction();
  if (!present) return false;
  if (present->handler == entryPoint(thread.space()) && !injector.setTrapAction(*disposition)) return false;
  disposition.reset();
  return true;
}

void adopt(Thread& thread, Injector& injector) {
  Space& space = thread.space();
  const std::optional<Action> present = injector.trapAction();
  if (!present || !contains(space, present->handler)) return;
  space.guardPage = pageOf(present->handler);
  *thread.process->disposition = space.load<Page>(space.guardPage).targetAction;
}

void hideTrapMask(Thread& thread) {
  if (thread.trapMask == TrapMask::Hidden) return;
  const uint64_t mask = thread.signalMask();
  if ((mask & signalBit(SIGTRAP)) == 0) return setTrapMask(thread, TrapMask::Unblocked);
  if (isInInterruptedCall(thread.registers())) return setTrapMask(thread, TrapMask::Blocked);
  setTrapMask(thread, TrapMask::Hidden);
  thread.setSignalMask(mask & ~signalBit(SIGTRAP));
}

void revealTrapMask(Thread& thread) {
  if (thread.trapMask != TrapMask::Hidden) return;
  thread.setSignalMask(thread.signalMask() | signalBit(SIGTRAP));
  setTrapMask(thread, TrapMask::Blocked);
}

}  // namespace guard
