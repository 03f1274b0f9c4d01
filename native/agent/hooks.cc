// The filter that a hooked system call passes. It decides whether the call changes the mapping epoch, and whether the
// tracer must see it. Until it waits, it uses no stack and only rcx and r11, which the call would clobber anyway. So
// the tracer can send a thread back to the start of the hook from anywhere.
#include <asm/prctl.h>
#include <asm/resource.h>
#include <asm/signal.h>
#include <linux/mman.h>
#include <linux/sched.h>

#include "entry.h"

namespace agent {
namespace {

// From here on, the advice to madvise can make pages fault: MADV_HWPOISON, MADV_GUARD_INSTALL.
constexpr int kFirstHarmfulAdvice = 100;
// MADV_DONTNEED_LOCKED, which older headers lack.
constexpr int kDontNeedLocked = 24;

[[gnu::used]] void askToBeWatched() asm("agentAskToBeWatched");
void askToBeWatched() { agentAsk(Service::WatchCall, 0, 0, 0, 0); }

// Only an asm statement in a function can take constants from C++.
[[gnu::used]] void defineFilter() {
  asm(R"(
  .pushsection .text.hooks, "ax", @progbits
  .globl agentHookState, agentHookFilter, agentHookEnd
  .hidden agentHookState, agentHookFilter, agentHookEnd
  .p2align 6
agentHookState:
  .zero %c[stateSize]

  .macro onCall number, label
    cmp $\number, %%eax
    je \label
  .endm
  .macro changeEpoch
    mov agentHookState(%%rip), %%rcx
    lock incq (%%rcx)
  .endm
  .macro leaveBy exit
    lea \exit(%%r11), %%rcx
    jmp *%%rcx
  .endm
  .macro forHookRegisters action
    .set AT, %c[saved]
    .irp name, r15, r14, r13, r12, rbp, rbx, r11, r10, r9, r8, rax, rcx, rdx, rsi, rdi, rsp
      \action \name
      .set AT, AT + 8
    .endr
  .endm
  .macro saveForHook name
    mov %%\name, AT(%%rcx)
  .endm
  .macro restoreForHook name
    mov AT(%%rcx), %%\name
  .endm

  .p2align 6
agentHookFilter:
  onCall 9, .Lmmap         # mmap
  onCall 11, .Lunmaps      # munmap
  onCall 28, .Lmadvise     # madvise
  onCall 10, .Lchanges     # mprotect
  onCall 12, .Lchanges     # brk
  onCall 25, .Lunmaps      # mremap
  onCall 13, .Lsigaction   # rt_sigaction
  onCall 67, .Lchanges     # shmdt
  onCall 329, .Lchanges    # pkey_mprotect
  onCall 59, .Lwatched     # execve
  onCall 322, .Lwatched    # execveat
  onCall 317, .Lwatched    # seccomp
  onCall 151, .Lwatched    # mlockall
  onCall 302, .Lprlimit    # prlimit64
  onCall 157, .Lprctl      # prctl
  onCall 56, .Lclone       # clone
  onCall 158, .LarchPrctl  # arch_prctl
  onCall 105, .Lwatched    # setuid
  onCall 113, .Lwatched    # setreuid
  onCall 117, .Lwatched    # setresuid
.Lplain:
  leaveBy %c[plain]
.Lsigaction:
  # The fallback trap handler may stand in for the target's own action.
  cmp %[trap], %%edi
  je .Lwatched
  test %%rsi, %%rsi
  jz .Lplain
  cmp %[segv], %%edi
  je .Lwatched
  cmp %[bus], %%edi
  je .Lwatched
  jmp .Lplain
.Lprctl:
  cmp %[setSeccomp], %%edi
  je .Lwatched
  jmp .Lplain
.Lprlimit:
  test %%rdx, %%rdx
  jz .Lplain
  cmp %[addressSpace], %%esi
  je .Lwatched
  jmp .Lplain
.Lclone:
  test %[untraced], %%edi
  jnz .Lwatched
  jmp .Lplain
.LarchPrctl:
  cmp %[setGs], %%edi
  je .Lwatched
  jmp .Lplain
.Lmadvise:
  cmp %[harmfulAdvice], %%edx
  jae .Lchanges
  cmp %[dontNeed], %%edx
  je 3f
  cmp %[dontNeedLocked], %%edx
  jne .Lplain
3:
  .macro ifInProbedCode label
    lea (%%rdi, %%rsi), %%rcx
    .set AT, 8
    .rept %c[ranges]
      cmp agentHookState + AT + 8(%%rip), %%rdi
      jae 1f
      cmp agentHookState + AT(%%rip), %%rcx
      ja \label
1:
      .set AT, AT + 16
    .endr
  .endm
  ifInProbedCode .Lwatched
  jmp .Lplain
.Lmmap:
  # A private mapping of a file's code may be a library that is being loaded.
  test %[notALibrary], %%r10d
  jnz 2f
  test %[executable], %%edx
  jnz .Lwatched
2:
  test %[fixed], %%r10d
  jz .Lplain
.Lunmaps:
  ifInProbedCode .Lwatched
.Lchanges:
  changeEpoch
  leaveBy %c[changing]

.Lwatched:
  mov agentConfig + %c[sharedMemory](%%rip), %%rcx
  testl %[ownerDied], (%%rcx)
  jnz .Lchanges
  rdgsbase %%rcx
  sub %[firstTag] + 1, %%rcx
  cmp %[maxBlocks] - 1, %%rcx
  jae .Lchanges
  shl $3, %%rcx
  add agentConfig + %c[blocks](%%rip), %%rcx
  mov 8(%%rcx), %%rcx
  cmpb $0, %c[isWatched](%%rcx)
  jne .Lchanges
  # Only after the tracer's death can a signal handler get here while the block is in use.
  cmpb $0, %c[isBusy](%%rcx)
  jne .Lchanges
  cmpq $0, %c[trampoline](%%rcx)
  jne .Lchanges
  mov %%r11, %c[trampoline](%%rcx)
  forHookRegisters saveForHook
  mov %%rcx, %%rsp
  call agentAskToBeWatched
  # No tracer has come.
  mov %%rsp, %%rcx
  forHookRegisters restoreForHook
  movq $0, %c[trampoline](%%rcx)
  jmp .Lchanges
agentHookEnd:
  .popsection
  )"
      :
      : [stateSize] "i"(sizeof(HookState)), [ranges] "i"(HookState::kRanges), [plain] "i"(HookExit::kPlain),
        [changing] "i"(HookExit::kChanging), [addressSpace] "i"(RLIMIT_AS),
        [saved] "i"(offsetof(BlockHead, hookedCall)), [trampoline] "i"(offsetof(BlockHead, hookedCall.trampoline)),
        [isBusy] "i"(offsetof(BlockHead, isBusy)), [isWatched] "i"(offsetof(BlockHead, rights.isWatched)),
        [blocks] "i"(offsetof(Config, blocks)), [firstTag] "i"(kFirstTag), [maxBlocks] "i"(kMaxBlocks),
        [segv] "i"(SIGSEGV), [bus] "i"(SIGBUS), [setSeccomp] "i"(PR_SET_SECCOMP), [setGs] "i"(ARCH_SET_GS),
        [harmfulAdvice] "i"(kFirstHarmfulAdvice), [dontNeed] "i"(MADV_DONTNEED),
        [notALibrary] "i"(MAP_ANONYMOUS | MAP_SHARED), [executable] "i"(PROT_EXEC), [fixed] "i"(MAP_FIXED),
        [sharedMemory] "i"(offsetof(Config, sharedMemory)), [ownerDied] "i"(FUTEX_OWNER_DIED), [trap] "i"(SIGTRAP),
        [dontNeedLocked] "i"(kDontNeedLocked), [untraced] "i"(CLONE_UNTRACED));
}

}  // namespace
}  // namespace agent
