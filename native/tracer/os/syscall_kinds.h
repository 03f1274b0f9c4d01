// The system calls that the tracer tells apart, in 64-bit and 32-bit programs.
#pragma once

#include "tracee.h"

enum class Syscall : uint8_t {
  Other,
  Mmap,
  Remap,
  Sigaction,
  Sigreturn,
  Execve,
  Execveat,
  Fork,
  Clone,
  Clone3,
  Vfork,
  Close,
  Prctl,
  Seccomp,
  ArchPrctl,
  Mlockall,
  Prlimit,
  Setuid,
};

Syscall classifySyscall(uint64_t number, bool is64Bit);
inline bool makesChild(Syscall syscall) {
  return syscall == Syscall::Fork || syscall == Syscall::Clone || syscall == Syscall::Clone3 ||
         syscall == Syscall::Vfork;
}
// Whether the call, with `operation` as its first argument, gives its thread a seccomp filter.
bool addsFilter(Syscall syscall, uint64_t operation);
// A call such as epoll_wait fails with EINTR at a ptrace stop or an ignored signal, which the untraced program would
// never have seen. This makes the kernel restart the call, unless a signal handler runs.
void restartInterruptedCall(const Tracee& thread, Registers& registers);
