// A signal does not say whether it was sent to one process or to its group, so another member of the group is asked.
// A question is a signal's number on standard input. The answer is 1 if that signal has come here too, and else 0.
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <csignal>
#include <cstdint>
#include <cstring>
#include <map>
#include <thread>

#include "launcher.h"

namespace {

// systemd and `timeout` signal us first, and the others a moment later.
constexpr timespec kPatience{0, 20'000'000};
constexpr timespec kMoment{0, 200'000};

bool isLeaderBusy() {
  std::array<char, 64> stat{};
  const int file = open("/proc/self/stat", O_RDONLY);
  const bool isRead = read(file, stat.data(), stat.size() - 1) > 0;
  close(file);
  return isRead && strstr(stat.data(), ") S ") == nullptr;
}

// The signals that have come, each with its time, since one that nobody asks about must not answer a later question.
class Arrivals {
 public:
  Arrivals() {
    sigset_t all;
    sigfillset(&all);
    signals_ = signalfd(-1, &all, SFD_NONBLOCK);
  }

  void awaitQuestion() {
    std::array<pollfd, 2> watched{{{STDIN_FILENO, POLLIN, 0}, {signals_, POLLIN, 0}}};
    do {
      poll(watched.data(), watched.size(), -1);
      for (signalfd_siginfo info{}; read(signals_, &info, sizeof info) > 0;) times_[info.ssi_signo] = Clock::now();
    } while (watched[0].revents == 0);
  }

  bool take(int number) {
    const auto arrival = times_.extract(number);
    if (arrival && Clock::now() - arrival.mapped() < kMemory) return true;
    sigset_t wanted;
    sigemptyset(&wanted);
    sigaddset(&wanted, number);
    return sigtimedwait(&wanted, nullptr, &kPatience) == number;
  }

 private:
  using Clock = std::chrono::steady_clock;
  // Long enough for a busy Node to ask.
  static constexpr std::chrono::seconds kMemory{3};

  int signals_;
  std::map<uint32_t, Clock::time_point> times_;
};

// `pkill dprobes` must miss this process, or its signal would seem to be the group's. pkill looks at the first thread's
// name, but probes spare only threads that are named dprobes. So the first thread gets another name once it sleeps for
// good.
[[noreturn]] void answerQuestions(pthread_t leader) {
  while (isLeaderBusy()) nanosleep(&kMoment, nullptr);
  pthread_setname_np(leader, "signal-witness");
  for (Arrivals arrivals;;) {
    arrivals.awaitQuestion();
    uint8_t number = 0;
    if (read(STDIN_FILENO, &number, 1) != 1) break;
    const uint8_t answer = arrivals.take(number) ? 1 : 0;
    if (write(STDOUT_FILENO, &answer, 1) != 1) break;
  }
  _exit(0);
}

}  // namespace

int witnessSignals() {
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_SETMASK, &all, nullptr);
  std::thread(answerQuestions, pthread_self()).detach();
  for (;;) pause();
}
