// System calls that a stopped thread makes for us.
#pragma once

#include "../seccomp/filters.h"
#include "../target/thread.h"
#include "restore_code.h"

// Whether the filters allow all the calls that Injector has methods for.
bool allowsInjection(const seccomp::Filters& filters, bool is64Bit);
bool mayInject(const Thread& thread);

// A signal mask of ours, in place of a thread's own. With `isNoted` the thread table has both, for recovery.
class TemporaryMask {
 public:
  TemporaryMask(Thread& thread, uint64_t mask, bool isNoted = true);

  void restore() const;

 private:
  Thread& thread_;
  const uint64_t own_;
  const bool isNoted_;
};

bool isTemporaryMask(const ThreadEntry& entry, uint64_t mask);

// Borrows a thread at any stop but the entry of a system call. It is given back as it was, but at a PTRACE_EVENT_STOP.
// If the tracer dies first, the thread restores itself through RestoreCode. A call that the thread's seccomp filters
// are not known to allow is not made, and fails with EPERM.
class Injector {
 public:
  explicit Injector(Thread& thread);

  Thread& thread() const { return thread_; }
  bool is64Bit() const { return ::is64Bit(registers_); }
  // Only for a 64-bit thread. Gives the result, or minus the errno.
  int64_t call(int number, const std::array<uint64_t, 6>& arguments);
  // Both give 0 if they fail, or if the memory could not be unmapped again.
  uint64_t mapCode(uint64_t hint, uint64_t size);
  uint64_t mapData(uint64_t size);
  // Ranges that adjoin take one call.
  void unmap(std::vector<AddressRange> ranges);
  std::optional<fallback::Action> trapAction();
  bool setTrapAction(const fallback::Action& action);

 private:
  int64_t make(seccomp::Call call);
  bool isAllowed(const seccomp::Filters& filters, const seccomp::Call& call) const;
  int64_t run(const seccomp::Call& call, const RestoreCode& code, bool mustNoteMask);
  uint64_t map(const seccomp::Call& call);
  bool exchangeTrapAction(fallback::Action& action, bool sets);
  Event runToNextStop(bool interrupting);

  Thread& thread_;
  const Registers registers_;
};

// The kernel's `struct sigaction` as a 64-bit or 32-bit program has it.
std::vector<uint8_t> encodeAction(const fallback::Action& action, bool is64Bit);
