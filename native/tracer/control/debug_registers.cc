#include "debug_registers.h"

constexpr int kDebugControl = 7;

void setWatchpoints(const Session& session, Thread& thread) {
  const std::vector<Watch>& watches = session.plan().watches;
  if (watches.empty()) return;
  const WatchedAddresses wanted = thread.process->firesProbes ? thread.space().watchedAddresses() : WatchedAddresses{};
  if (std::exchange(thread.watching, wanted) == wanted) return;
  uint64_t control = 0;
  thread.setDebugRegister(kDebugControl, control);
  for (size_t i = 0; i < watches.size(); i++) {
    if (wanted.at(i) == 0) continue;
    const uint64_t bits = uint64_t{1} << (2 * i) | watches[i].condition << (16 + 4 * i);
    if (thread.setDebugRegister(static_cast<int>(i), wanted.at(i)) &&
        thread.setDebugRegister(kDebugControl, control | bits)) {
      control |= bits;
    } else {
      session.refuse(watches[i].sites, Refusal::NoDebugRegister);
    }
  }
}

void spreadWatchpoints(const Session& session, const ThreadTable& threads, Thread& thread) {
  threads.holdOthers(thread.space(), &thread);
  setWatchpoints(session, thread);
}

void clearWatchpoints(const Thread& thread) {
  if (thread.isWatching()) thread.setDebugRegister(kDebugControl, 0);
}
