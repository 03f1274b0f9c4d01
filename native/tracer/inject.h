// System calls that a stopped thread makes for us.
#pragma once

#include "thread.h"

// False if the thread has a seccomp filter that we lack, which might kill it for a call that it never makes itself.
bool mayInject(const Thread& thread);

// Borrows a thread at any stop but the entry of a system call. It is given back at a PTRACE_EVENT_STOP, as it was.
class Injector {
 public:
  explicit Injector(Thread& thread);

  Thread& thread() const { return thread_; }
  bool is64Bit() const { return ::is64Bit(registers_); }
  // In a 64-bit thread. Gives the result, or minus the errno.
  int64_t call(int number, const std::array<uint64_t, 6>& arguments) { return call(number, -1, arguments); }
  // Both give 0 if they fail.
  uint64_t mapCode(uint64_t hint, uint64_t size);
  uint64_t mapData(uint64_t size);
  void unmap(uint64_t start, uint64_t size);
  std::optional<guard::Action> trapAction();
  bool setTrapAction(const guard::Action& action);

 private:
  int64_t call(int number64, int number32, const std::array<uint64_t, 6>& arguments);
  bool exchangeTrapAction(guard::Action& action, bool sets);
  Event runToNextStop(bool interrupting);

  Thread& thread_;
  const Registers registers_;
  uint64_t instruction_ = 0;
};

// In the layout of that size of program.
std::vector<uint8_t> encodeAction(const guard::Action& action, bool is64Bit);
