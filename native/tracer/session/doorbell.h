// Wakes the tracer when an agent has a request. A second thread waits for that, since the first waits for ptrace's
// events.
#pragma once

#include <pthread.h>

#include <atomic>
#include <cstdint>
#include <thread>

class Doorbell {
 public:
  // `word` is a futex in the memory that the targets share. While `isTicking` is set, the doorbell also rings by
  // itself, ten times a second.
  Doorbell(uint32_t& word, const std::atomic<bool>& isTicking);
  Doorbell(const Doorbell&) = delete;
  Doorbell& operator=(const Doorbell&) = delete;
  ~Doorbell();

  // While this is set, kWakeSignal is sent again and again to the thread that made the doorbell.
  std::atomic<bool> hasRung = false;

 private:
  void listen(uint32_t heard);

  uint32_t& word_;
  const std::atomic<bool>& isTicking_;
  const pthread_t owner_ = pthread_self();
  std::atomic<bool> mustEnd_ = false;
  std::thread listener_;
};
