#include "doorbell.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>
#include <csignal>

#include "tracee.h"

namespace {

// A thread that may make no system call can only change the word.
constexpr timespec kLookAgainAfter{0, 10'000'000};
constexpr unsigned kLooksPerTick = 10;

}  // namespace

Doorbell::Doorbell(uint32_t& word) : word_(word) {
  sigset_t listeners;
  sigset_t own;
  sigfillset(&listeners);
  // The listener takes SIGTERM, since it is not traced. If the first thread were killed at that signal's stop, the
  // keeper could resume it from the stop at its exit by mistake.
  sigdelset(&listeners, SIGTERM);
  pthread_sigmask(SIG_SETMASK, &listeners, &own);
  listener_ = std::thread(&Doorbell::listen, this, __atomic_load_n(&word, __ATOMIC_ACQUIRE));
  sigaddset(&own, SIGTERM);
  pthread_sigmask(SIG_SETMASK, &own, nullptr);
}

Doorbell::~Doorbell() {
  mustEnd_ = true;
  __atomic_fetch_add(&word_, 1, __ATOMIC_SEQ_CST);
  syscall(SYS_futex, &word_, FUTEX_WAKE, INT_MAX);
  listener_.join();
}

void Doorbell::listen(uint32_t heard) {
  for (unsigned looks = 1; !mustEnd_; looks++) {
    syscall(SYS_futex, &word_, FUTEX_WAIT, heard, &kLookAgainAfter);
    const uint32_t now = __atomic_load_n(&word_, __ATOMIC_ACQUIRE);
    if (now != heard || (isTicking && looks % kLooksPerTick == 0)) hasRung = true;
    heard = now;
    if (hasRung) pthread_kill(owner_, kWakeSignal);
  }
}
