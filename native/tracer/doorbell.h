// Wakes the tracer when an agent has a request. A second thread waits for that, since the first waits for ptrace's
// events.
#pragma once

#include <pthread.h>

#include <atomic>
#include <cstdint>
#include <thread>

class Doorbell {
 public:
  // `word` is a futex in the memory that the targets share.
  explicit Doorbell(uint32_t& word);
  Doorbell(const Doorbell&) = delete;
  Doorbell& operator=(const Doorbell&) = delete;
  ~Doorbell();

  // While it is set, a signal ends each wait of the thread that made this object.
  std::atomic<bool> hasRung = false;
  // Makes it ring by itself, ten times a second.
  std::atomic<bool> isTicking = false;

 private:
  void listen(uint32_t heard);

  uint32_t& word_;
  const pthread_t owner_ = pthread_self();
  std::atomic<bool> mustEnd_ = false;
  std::thread listener_;
};
