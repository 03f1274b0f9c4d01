// The way from a stub into the interpreter and back. It uses 24 bytes of the target's stack, and no vector register.
// The tracer knows from the landmarks how far a stopped thread has come: see native/tracer/residence.cc.
#include "entry.h"

using agent::BlockHead;
using agent::Config;

static_assert(offsetof(Config, board) == 0 && offsetof(Config, blocks) == 8 && sizeof(Config) <= 256);
static_assert(offsetof(BlockHead, entry) == 216 && offsetof(BlockHead, isBusy) == 224 &&
              offsetof(BlockHead, mustReport) == 225);
static_assert(agent::kFirstTag == 0x64700000 && agent::kMaxBlocks == 16384);

asm(R"(
  .set ENTRY, 216
  .set IS_BUSY, 224
  .set MUST_REPORT, 225
  .set FIRST_TAG, 0x64700000
  .set MAX_BLOCKS, 16384
  .set DIRECTION, 0x400
  .set OVERFLOW, 0x800
  .set FUTEX_OWNER_DIED, 0x40000000

  .macro forSavedRegisters action
    .set OFFSET, 0
    .irp name, r15, r14, r13, r12, rbp, rbx, r11, r10, r9, r8, rax, rcx, rdx, rsi, rdi
      .ifnc \name, rax
        \action \name
      .endif
      .set OFFSET, OFFSET + 8
    .endr
  .endm
  .macro save name
    mov %\name, OFFSET(%rax)
  .endm
  .macro restore name
    mov OFFSET(%rsp), %\name
  .endm
  .macro ifTracerIsDead label
    mov agentConfig(%rip), %rax
    testl $FUTEX_OWNER_DIED, (%rax)
    jnz \label
  .endm

  .pushsection .text
  .globl agentLandmarks, agentConfig, agentTrap, agentCopy, memset, memcpy
  .hidden agentConfig, agentTrap, agentCopy, memset, memcpy
  .p2align 6
agentLandmarks:
  .irp name, agentConfig, enter, flagsSaved, raxSaved, afterHomeless, claimed, finished, afterReport
    .long \name - agentLandmarks
  .endr
  .irp name, restoreRax, restoreFlags, leave, afterService, agentCopy, copyFailed
    .long \name - agentLandmarks
  .endr
  .irp name, agentCallTest, agentAfterCall, agentHookState, agentHookFilter, agentHookEnd
    .long \name - agentLandmarks
  .endr
  .p2align 6
agentConfig:
  .zero 256

enter:
  pushfq
flagsSaved:
  push %rax
raxSaved:
  ifTracerIsDead restoreRax
  rdgsbase %rax
  sub $FIRST_TAG, %rax
  jz restoreRax
  cmp $MAX_BLOCKS, %rax
  jb 1f
  ifTracerIsDead restoreRax
  int3
afterHomeless:
  jmp restoreRax
1:
  shl $3, %rax
  add agentConfig + 8(%rip), %rax
  mov (%rax), %rax
  # Only a thread that was made behind the tracer's back can find its block taken.
  cmpb $0, IS_BUSY(%rax)
  jne restoreRax
  movb $1, IS_BUSY(%rax)
claimed:
  forSavedRegisters save
  mov %rsp, ENTRY(%rax)
  mov %rax, %rsp
  mov %rax, %rdi
  cld
  call agentOnHit
  cmpb $0, MUST_REPORT(%rsp)
finished:
  je 2f
  int3
afterReport:
2:
  forSavedRegisters restore
  mov ENTRY(%rsp), %rax
  movb $0, IS_BUSY(%rsp)
  mov %rax, %rsp
restoreRax:
  # popf would cost as much as all the rest. The addition overflows if that flag was set.
  testb $DIRECTION >> 8, 9(%rsp)
  jz 6f
  std
6:
  movzwl 8(%rsp), %eax
  xchg %al, %ah
  and $OVERFLOW >> 8, %al
  add $0x78, %al
  sahf
  pop %rax
restoreFlags:
  lea 8(%rsp), %rsp
leave:
  ret

agentTrap:
  int3
afterService:
  # The tracer steps over this, so that it can tell a thread that has just trapped.
  nop
  ret

agentCopy:
  cmp $8, %rdx
  jb 4f
  mov (%rsi), %rax
  mov %rax, (%rdi)
  add $8, %rsi
  add $8, %rdi
  sub $8, %rdx
  jmp agentCopy
4:
  .macro copyRest size, register
    test $\size, %dl
    jz 5f
    mov (%rsi), %\register
    mov %\register, (%rdi)
    add $\size, %rsi
    add $\size, %rdi
5:
  .endm
  copyRest 4, eax
  copyRest 2, ax
  copyRest 1, al
  mov $1, %eax
  ret
copyFailed:
  xor %eax, %eax
  ret

# A compiler may call these two even in freestanding code.
memset:
  mov %rdi, %r8
  mov %esi, %eax
  mov %rdx, %rcx
  rep stosb
  mov %r8, %rax
  ret
memcpy:
  mov %rdi, %rax
  mov %rdx, %rcx
  rep movsb
  ret
  .popsection
)");
