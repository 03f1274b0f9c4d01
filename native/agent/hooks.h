// What the hooks on the C library's system calls share with the tracer, which places them: see
// native/tracer/patches/hooks.h.
#pragma once

#include <asm/unistd.h>
#include <stdint.h>

namespace agent {

// The calls that hooks.cc tells apart.
constexpr int kMappingCalls[] = {__NR_mmap,   __NR_mprotect, __NR_munmap, __NR_brk,
                                 __NR_mremap, __NR_madvise,  __NR_shmdt,  __NR_pkey_mprotect};
constexpr int kExecCalls[] = {__NR_execve, __NR_execveat};
constexpr int kFilterCalls[] = {__NR_prctl, __NR_seccomp};
constexpr int kOtherHookedCalls[] = {__NR_arch_prctl, __NR_rt_sigaction, __NR_mlockall, __NR_prlimit64,
                                     __NR_clone,      __NR_setuid,       __NR_setreuid, __NR_setresuid};

// A hook's trampoline jumps to the filter with its own address in r11. The filter jumps back to one of these offsets in
// it.
struct HookExit {
  // Makes the call, and then changes the epoch.
  static constexpr uint64_t kChanging = 40;
  static constexpr uint64_t kPlain = 64;
};

// In the agent's code, where only the tracer can write.
struct HookState {
  static constexpr uint32_t kRanges = 4;

  struct Range {
    uint64_t start;
    uint64_t end;
  };

  // The mapping epoch. It changes before and after each call that can take memory away.
  uint64_t* epoch;
  // The tracer must see a call that unmaps or replaces one of these.
  Range probedCode[kRanges];
};

// A thread's registers while it waits for the tracer in a hook.
struct HookedCall {
  // As `user_regs_struct`, up to `rdi`.
  uint64_t registers[15];
  uint64_t sp;
  // 0 unless it is in a hook.
  uint64_t trampoline;
};

}  // namespace agent
