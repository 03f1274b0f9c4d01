#include "retirement.h"

#include <sys/socket.h>
#include <sys/syscall.h>

#include <sstream>

#include "patcher.h"

namespace {

std::set<Space*> spacesOf(const ThreadTable& threads) {
  std::set<Space*> spaces;
  for (const auto& [tid, thread] : threads) spaces.insert(&thread->space());
  return spaces;
}

// Whether the thread sleeps in a call that returns a short count if it is interrupted.
bool isInLongTransfer(const Thread& thread) {
  long number = -1;
  std::array<uint64_t, 4> arguments{};
  std::istringstream call(procfs::read(thread.tid(), "syscall"));
  if (!(call >> number)) return false;
  for (uint64_t& argument : arguments) call >> std::hex >> argument;
  if (number == SYS_recvfrom || number == SYS_recvmsg)
    return (arguments[number == SYS_recvfrom ? 3 : 2] & MSG_WAITALL) != 0;
  constexpr std::array kWrites{SYS_write,   SYS_writev,   SYS_pwritev2, SYS_sendto,
                               SYS_sendmsg, SYS_sendmmsg, SYS_sendfile, SYS_splice};
  return std::ranges::find(kWrites, number) != kWrites.end();
}

}  // namespace

void Retirement::takeOut(const Thread* stopped) {
  if (!session_.noteRetirements()) return;
  for (Space* space : spacesOf(threads_)) space->disarmRetired();
  if (!takeOutRetiredJumps(stopped)) hasJumpsLeft_ = true;
}

void Retirement::retry() {
  if (hasJumpsLeft_) hasJumpsLeft_ = !takeOutRetiredJumps(nullptr);
}

// A retired jump does no harm, but stopping a thread of a quiet process may cut its write short. So with other threads
// there, the jump is left for a retry, and stays while any of them is in such a call. Says whether all are out.
bool Retirement::takeOutRetiredJumps(const Thread* stopped) {
  bool areAllOut = true;
  for (Space* space : spacesOf(threads_)) {
    if (!space->hasJumps(JumpState::Leaving)) continue;
    const auto isInTheWay = [&](const auto& entry) {
      const Thread* other = entry.second.get();
      return other != stopped && &other->space() == space && (stopped != nullptr || isInLongTransfer(*other));
    };
    if (space->isQuiet && std::ranges::any_of(threads_, isInTheWay)) {
      areAllOut = false;
    } else {
      takeOutJumps(threads_, *space, stopped);
    }
  }
  return areAllOut;
}
