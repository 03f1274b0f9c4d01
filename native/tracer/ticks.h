// A timer whose signal ends the tracer's wait for events.
#pragma once

#include <sys/time.h>

#include <csignal>

inline volatile sig_atomic_t hasTicked = 0;

inline void catchSignal(int number, void (*handler)(int)) {
  struct sigaction action {};
  action.sa_handler = handler;
  sigaction(number, &action, nullptr);
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, number);
  sigprocmask(SIG_UNBLOCK, &set, nullptr);
}

inline void startTicking() {
  const itimerval often{{0, 20'000}, {0, 20'000}};
  setitimer(ITIMER_REAL, &often, nullptr);
}
