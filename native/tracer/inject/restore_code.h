// Code in the target by which a borrowed thread puts itself back, should the tracer die. It lies in the padding at the
// end of the vDSO, so it needs no mapping of ours and none of the thread's stack. A live tracer never lets it run.
#pragma once

#include "../seccomp/filters.h"
#include "../target/thread.h"

class RestoreCode {
 public:
  // Whether a thread there is in such code, which a dead tracer has left.
  static bool contains(const Memory& memory, uint64_t ip);
  // Whether the filters let the code set a signal mask.
  static bool maySetMask(const seccomp::Filters& filters, bool is64Bit);

  // Writes code that restores the mask, the stack pointer, and the registers and flags that a call can change.
  RestoreCode(const Thread& thread, const Registers& registers, std::optional<uint64_t> mask);

  // False if the target has no room for it.
  explicit operator bool() const { return start_ != 0; }
  // An int3 that the fallback trap handler ignores, and a system call instruction. After either, the code restores the
  // thread.
  uint64_t trapAddress() const;
  uint64_t syscallAddress() const;
  uint64_t restoreAddress() const { return syscallAddress() + kSyscallLength; }
  // Call this once the thread has its registers back. It is no destructor, since after an exception the thread needs
  // the code.
  void erase() const;

 private:
  const Space& space_;
  uint64_t start_;
};
