// Takes out the breakpoints, jumps and semaphores that only retired places needed.
#pragma once

#include "../target/thread_table.h"

class Retirement {
 public:
  Retirement(const Session& session, ThreadTable& threads) : session_(session), threads_(threads) {}

  // `stopped` is the thread whose hit retired a place, or null.
  void takeOut(const Thread* stopped);
  // Some jumps could not come out yet. While this is set, `retry` should be called now and then.
  const std::atomic<bool>& hasJumpsLeft() const { return hasJumpsLeft_; }
  void retry();

 private:
  bool takeOutRetiredJumps(const Thread* stopped);

  const Session& session_;
  ThreadTable& threads_;
  std::atomic<bool> hasJumpsLeft_ = false;
};
