// The way from a stub into the handlers and back. It uses 24 bytes of the target's stack, and no vector register. The
// tracer knows from the agent's symbols how far a stopped thread has come: see native/tracer/target/agent_mapping.cc.
#include "entry.h"

using agent::BlockHead;
using agent::Config;
using agent::Entry;
using agent::ProbedInstruction;
using agent::ReadySite;
using agent::ShortRecord;

static_assert(offsetof(Config, sharedMemory) == 0 && offsetof(Config, blocks) == 8 && sizeof(Config) <= 256);
static_assert(offsetof(BlockHead, entry) == 216 && offsetof(BlockHead, isBusy) == 224 &&
              offsetof(BlockHead, mustReport) == 225 && offsetof(BlockHead, hasSavedAll) == 226);
static_assert(offsetof(BlockHead, compiled.counters) == 232 && offsetof(ProbedInstruction, light) == 16);
static_assert(offsetof(BlockHead, compiled) == jit::kStateAt && offsetof(BlockHead, entry) == jit::kEntryInBlock &&
              offsetof(Entry, rax) == jit::kRaxInEntry && sizeof(Entry) + agent::kRedZone == jit::kStackAboveEntry &&
              offsetof(ProbedInstruction, bias) == jit::kBiasInInstruction && jit::Ending::GiveUp == jit::Ending{0});
// For `shortRecord`.
static_assert(jit::Ending::Exit == jit::Ending{1} && offsetof(BlockHead, compiled.writer) == 248 &&
              offsetof(BlockHead, compiled.pid) == 256 && offsetof(BlockHead, compiled.tid) == 264);
static_assert(offsetof(Config, sites) == 16 && offsetof(Config, ring.bytes) == 24 && offsetof(Config, ring.size) == 32);
static_assert(offsetof(agent::SharedMemory, head) == 64 && offsetof(agent::SharedMemory, tail) == 128);
static_assert(offsetof(ProbedInstruction, firstSite) == 24 && sizeof(ReadySite) == 48 &&
              offsetof(ReadySite, unitIndex) == 32 && offsetof(ReadySite, place) == 36 &&
              offsetof(ReadySite, exitsAt) == 40);
static_assert(sizeof(ShortRecord) == 32 && offsetof(ShortRecord, sp) == 8 && offsetof(ShortRecord, load) == 16 &&
              offsetof(ShortRecord, pid) == 24 && agent::Ring::kShortSeal >> 32 == 0x64707274);
static_assert(agent::Stub::kAfterNop - agent::Stub::kAfterCall == 7);
static_assert(agent::kFirstTag == 0x64700000 && agent::kMaxBlocks == 16384);

asm(R"(
  .set ENTRY, 216
  .set IS_BUSY, 224
  .set MUST_REPORT, 225
  .set HAS_SAVED_ALL, 226
  .set COUNTERS, 232
  .set WRITER, 248
  .set PID, 256
  .set TID, 264
  .set LIGHT, 16
  .set FIRST_SITE, 24
  .set SITES, agentConfig + 16
  .set RING, agentConfig + 24
  .set RING_SIZE, agentConfig + 32
  .set HEAD, 64
  .set TAIL, 128
  .set EXIT, 1
  .set SHORT_ENTRY, 40
  .set SHORT_SEAL, 0x64707274
  .set RAX, 80
  .set FLAGS, 144
  .set FIRST_TAG, 0x64700000
  .set MAX_BLOCKS, 16384
  .set DIRECTION, 0x400
  .set FUTEX_OWNER_DIED, 0x40000000

  .macro forRegisters action, base, first, names:vararg
    .set OFFSET, 8 * \first
    .irp name, \names
      \action \name, \base
      .set OFFSET, OFFSET + 8
    .endr
  .endm
  .macro forLightRegisters action, base
    forRegisters \action, \base, 11, rcx, rdx, rsi, rdi
  .endm
  .macro forOtherRegisters action
    forRegisters \action, rsp, 0, r15, r14, r13, r12, rbp, rbx, r11, r10, r9, r8
  .endm
  .macro save name, base
    mov %\name, OFFSET(%\base)
  .endm
  .macro restore name, base
    mov OFFSET(%\base), %\name
  .endm
  # The nop after the stub's call points to the ProbedInstruction.
  .macro findInstruction entry
    mov 16(%\entry), %rdx
    movslq 3(%rdx), %rcx
    lea 7(%rdx, %rcx), %rdx
  .endm
  .macro ifTracerIsDead label
    mov agentConfig(%rip), %rax
    testl $FUTEX_OWNER_DIED, (%rax)
    jnz \label
  .endm

  .pushsection .text
  .globl agentSymbols, agentConfig, agentTrap, agentCopy, memset, memcpy
  .hidden agentConfig, agentTrap, agentCopy, memset, memcpy
  .p2align 6
agentSymbols:
  .irp name, agentConfig, enter, raxSaved, flagsSaved, afterNoThreadState, claimed, finished, afterReport
    .long \name - agentSymbols
  .endr
  .irp name, restoreFlags, leave, afterService, agentCopy, copyFailed
    .long \name - agentSymbols
  .endr
  .irp name, agentCallTest, agentAfterCall, agentHookState, agentHookFilter, agentHookEnd
    .long \name - agentSymbols
  .endr
  .p2align 6
agentConfig:
  .zero 256

enter:
  push %rax
raxSaved:
  lahf
  seto %al
  push %rax
flagsSaved:
  ifTracerIsDead restoreFlags
  rdgsbase %rax
  sub $FIRST_TAG, %rax
  jz restoreFlags
  cmp $MAX_BLOCKS, %rax
  jb 1f
  ifTracerIsDead restoreFlags
  int3
afterNoThreadState:
  jmp restoreFlags
1:
  shl $3, %rax
  add agentConfig + 8(%rip), %rax
  mov (%rax), %rax
  # Only a thread that was made behind the tracer's back can find its block taken.
  cmpb $0, IS_BUSY(%rax)
  jne restoreFlags
  forLightRegisters save, rax
  mov %rsp, ENTRY(%rax)
  movb $1, IS_BUSY(%rax)
claimed:
  findInstruction rsp
  mov %rax, %rsp
  mov LIGHT(%rdx), %rax
  test %rax, %rax
  jz fullHit
  cmpq $0, COUNTERS(%rsp)
  je fullHit
  call *%rax
  cmp $EXIT, %eax
  jb fullHit
  je shortRecord
handled:
  cmpb $0, MUST_REPORT(%rsp)
finished:
  je 2f
  int3
afterReport:
2:
  forLightRegisters restore, rsp
  mov ENTRY(%rsp), %rax
  movb $0, IS_BUSY(%rsp)
  mov %rax, %rsp
restoreFlags:
  # The addition overflows if that flag was set.
  mov (%rsp), %eax
  add $0x7f, %al
  sahf
  mov 8(%rsp), %rax
  lea 16(%rsp), %rsp
leave:
  ret

fullHit:
  forOtherRegisters save
  pushfq
  pop %rax
  mov %rax, FLAGS(%rsp)
  mov ENTRY(%rsp), %rax
  mov 8(%rax), %rax
  mov %rax, RAX(%rsp)
  movb $1, HAS_SAVED_ALL(%rsp)
  mov %rsp, %rdi
  cld
  call agentOnHit
  forOtherRegisters restore
  testb $DIRECTION >> 8, FLAGS + 1(%rsp)
  jz 6f
  std
6:
  movb $0, HAS_SAVED_ALL(%rsp)
  jmp handled

# Ring::put for a light handler's exit. That handler has changed nothing, so if the ring is nearly full, the full one
# runs the hit again.
shortRecord:
  mov agentConfig(%rip), %rsi
  mov WRITER(%rsp), %rdi
  mov HEAD(%rsi), %rax
7:
  lea SHORT_ENTRY(%rax), %rcx
  mov RING_SIZE(%rip), %rdx
  shr $3, %rdx
  add %rcx, %rdx
  sub TAIL(%rsi), %rdx
  cmp RING_SIZE(%rip), %rdx
  jg 8f
  lea 1(%rax), %rdx
  mov %rdx, (%rdi)
  lock cmpxchg %rcx, HEAD(%rsi)
  jne 7b
  mov RING_SIZE(%rip), %rdi
  sub $8, %rdi
  and %rax, %rdi
  add RING(%rip), %rdi
  movzbl SHORT_ENTRY - 1(%rdi), %edx
  prefetchw 512(%rdi)
  shr $3, %rax
  mov %eax, %esi
  rdtsc
  mov %eax, 8(%rdi)
  mov %edx, 12(%rdi)
  mov ENTRY(%rsp), %rax
  findInstruction rax
  add $24 + 128, %rax
  mov %rax, 16(%rdi)
  mov FIRST_SITE(%rdx), %edx
  imul $48, %rdx
  add SITES(%rip), %rdx
  mov 32(%rdx), %rax
  mov %rax, 24(%rdi)
  mov PID(%rsp), %eax
  mov %eax, 32(%rdi)
  mov TID(%rsp), %eax
  mov %eax, 36(%rdi)
  mov 40(%rdx), %rax
  add COUNTERS(%rsp), %rax
  incq (%rax)
  mov $SHORT_SEAL << 32, %rax
  or %rsi, %rax
  mov %rax, (%rdi)
  jmp handled
8:
  movq $0, (%rdi)
  jmp fullHit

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
