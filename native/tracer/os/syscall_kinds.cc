#include "syscall_kinds.h"

#include <linux/prctl.h>
#include <linux/seccomp.h>

#include <algorithm>
#include <cerrno>

namespace {

struct Numbers {
  uint64_t x64;
  uint64_t i386;
  Syscall kind;
};

constexpr Numbers kSyscalls[] = {
    {9, 192, Syscall::Mmap},       // mmap, mmap2
    {11, 91, Syscall::Remap},      // munmap
    {10, 125, Syscall::Remap},     // mprotect
    {329, 380, Syscall::Remap},    // pkey_mprotect
    {25, 163, Syscall::Remap},     // mremap
    {28, 219, Syscall::Remap},     // madvise
    {13, 174, Syscall::Sigaction},
    {15, 173, Syscall::Sigreturn},
    {15, 119, Syscall::Sigreturn},
    {59, 11, Syscall::Execve},
    {322, 358, Syscall::Execveat},
    {57, 2, Syscall::Fork},
    {56, 120, Syscall::Clone},
    {435, 435, Syscall::Clone3},
    {58, 190, Syscall::Vfork},
    {3, 6, Syscall::Close},
    {157, 172, Syscall::Prctl},
    {317, 354, Syscall::Seccomp},
    {158, 384, Syscall::ArchPrctl},
    {151, 152, Syscall::Mlockall},
    {302, 340, Syscall::Prlimit},
    {105, 213, Syscall::Setuid},
    {113, 203, Syscall::Setuid},   // setreuid
    {117, 208, Syscall::Setuid},   // setresuid
};

}  // namespace

Syscall classifySyscall(uint64_t number, bool is64Bit) {
  const auto* found = std::ranges::find(kSyscalls, number, is64Bit ? &Numbers::x64 : &Numbers::i386);
  return found == std::end(kSyscalls) ? Syscall::Other : found->kind;
}

bool addsFilter(Syscall syscall, uint64_t operation) {
  const auto low = static_cast<uint32_t>(operation);
  return (syscall == Syscall::Prctl && low == PR_SET_SECCOMP) ||
         (syscall == Syscall::Seccomp && low <= SECCOMP_SET_MODE_FILTER);
}

void restartInterruptedCall(const Tracee& thread, Registers& registers) {
  // An interrupted close has closed its descriptor all the same, so it must not run again.
  if (syscallError(registers) != EINTR || classifySyscall(registers.orig_rax, is64Bit(registers)) == Syscall::Close) {
    return;
  }
  registers.rax = -kRestartNoHandler;
  thread.setRegisters(registers);
}
