#include "doorbell.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>
#include <csignal>

#include "../os/tracee.h"

namespace {

// An agent that may make no system call can change the word, but cannot wake us. So the word is also polled.
constexpr timespec kLookAgainAfter{0, 10'000'000};
constexpr unsigned kLooksPerTick = 10;

}  // namespace

Doorbell::Doorbell(uint32_t& word, const std::atomic<bool>& isTicking) : word_(word), isTicking_(isTicking) {
  sigset_t listeners;
  sigset_t own;
  sigfillset(&listeners);
  // SIGTERM goes to the listener, which the watchdog does not trace. If the main thread were killed at that signal's
  // stop, the watchdog could resume it from its exit stop by mistake.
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
    if (now != heard || (isTicking_ && looks % kLooksPerTick == 0)) hasRung = true;
    heard = now;
    if (hasRung) pthread_kill(owner_, kWakeSignal);
  }
}
