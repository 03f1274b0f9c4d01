#include "fallback_code.h"

#include <cstddef>

static_assert(sizeof(fallback::Page) == 48 && offsetof(fallback::Page, firstTable) == 8 &&
              offsetof(fallback::Page, targetAction) == 16);

// The 64-bit and 32-bit versions do the same. They drop a trap that is in no table, if it has our mark in si_errno or
// follows no int3: the tracer had dealt with it, and died before it resumed the thread. They drop a single-step trap if
// the kernel has cleared the trap flag, since the step was the tracer's. They know the int3 of RestoreCode by the magic
// number before it, in the same page. The handler calls sigreturn itself, so that a thread stays inside it until its
// mask is back.
asm(R"(
  .pushsection .rodata
  .set TRAP_TRACE, 2
  .set TRAP_HWBKPT, 4
  .set SI_KERNEL, 0x80
  .set RESTORE_MAGIC, 0x73657270
  .set AFTER_RESTORE_TRAP, 24 + 1
  .set FIRST_TABLE, 8 - 48
  .set TARGET_HANDLER, 16 - 48

fallback64:
  .set CONTEXT_IP, 168
  .set CONTEXT_FLAGS, 176
  mov 8(%rsi), %r11d
  cmp $TRAP_HWBKPT, %r11d
  je 5f
  cmp $TRAP_TRACE, %r11d
  je 4f
  cmp $SI_KERNEL, %r11d
  jne 6f
  mov CONTEXT_IP(%rdx), %r8
  lea fallback64 + FIRST_TABLE(%rip), %r9
1:
  mov (%r9), %r9
  test %r9, %r9
  jz 3f
  mov 8(%r9), %rcx
  mov %r9, %r10
2:
  add $16, %r10
  cmp (%r10), %r8
  loopne 2b
  jne 1b
  mov 8(%r10), %r8
  mov %r8, CONTEXT_IP(%rdx)
  jmp 5f
3:
  cmpl $0, 4(%rsi)
  jne 5f
  cmpb $0xcc, -1(%r8)
  jne 5f
  mov %r8d, %ecx
  and $0xfff, %ecx
  cmp $AFTER_RESTORE_TRAP, %ecx
  jb 6f
  cmpl $RESTORE_MAGIC, -AFTER_RESTORE_TRAP(%r8)
  jne 6f
  jmp 5f
4:
  testb $1, CONTEXT_FLAGS + 1(%rdx)
  jnz 6f
5:
  add $8, %rsp
  mov $15, %eax
  syscall
6:
  mov fallback64 + TARGET_HANDLER(%rip), %r8
  cmp $1, %r8
  jb 8f
  je 7f
  jmp *%r8
7:
  test %r11d, %r11d
  jle 5b
8:
  int3
fallback64End:

  .code32
fallback32:
  .set CONTEXT_IP, 76
  .set CONTEXT_FLAGS, 84
  call 0f
0:
  pop %ebx
  sub $0b - fallback32, %ebx
  mov 8(%esp), %eax
  mov 8(%eax), %ebp
  mov 12(%esp), %edx
  cmp $TRAP_HWBKPT, %ebp
  je 5f
  cmp $TRAP_TRACE, %ebp
  je 4f
  cmp $SI_KERNEL, %ebp
  jne 6f
  mov CONTEXT_IP(%edx), %eax
  lea FIRST_TABLE(%ebx), %esi
1:
  mov (%esi), %esi
  test %esi, %esi
  jz 3f
  mov 8(%esi), %ecx
  mov %esi, %edi
2:
  add $16, %edi
  cmp (%edi), %eax
  loopne 2b
  jne 1b
  mov 8(%edi), %eax
  mov %eax, CONTEXT_IP(%edx)
  jmp 5f
3:
  mov 8(%esp), %ecx
  cmpl $0, 4(%ecx)
  jne 5f
  cmpb $0xcc, -1(%eax)
  jne 5f
  mov %eax, %ecx
  and $0xfff, %ecx
  cmp $AFTER_RESTORE_TRAP, %ecx
  jb 6f
  cmpl $RESTORE_MAGIC, -AFTER_RESTORE_TRAP(%eax)
  jne 6f
  jmp 5f
4:
  testb $1, CONTEXT_FLAGS + 1(%edx)
  jnz 6f
5:
  add $4, %esp
  mov $173, %eax
  int $0x80
6:
  mov TARGET_HANDLER(%ebx), %eax
  cmp $1, %eax
  jb 8f
  je 7f
  jmp *%eax
7:
  test %ebp, %ebp
  jle 5b
8:
  int3
fallback32End:
  .code64
  .popsection
)");

extern "C" __attribute__((visibility("hidden"))) const uint8_t fallback64[], fallback64End[], fallback32[],
    fallback32End[];

std::span<const uint8_t> fallback::code(bool is64Bit) {
  return {is64Bit ? fallback64 : fallback32, is64Bit ? fallback64End : fallback32End};
}
