// With values.c, the program that the frozen PPDFs of versions 6 and 7 were built for. It must never change.
// It calls twice(1.25), then step1 to step9, then dispatch, which ends in step1 through a pointer.
  .macro function name
  .globl \name
  .type \name, @function
\name:
  .cfi_startproc
  .endm
  .macro done name
  .cfi_endproc
  .size \name, . - \name
  .endm

  .text
  function _start
  .cfi_undefined rip
  movsd order(%rip), %xmm0
  call twice
  .irp n, 1, 2, 3, 4, 5, 6, 7, 8, 9
  call step\n
  .endr
  call dispatch
  mov $42, %edi
  mov $231, %eax
  syscall
  done _start

  function twice
  addsd %xmm0, %xmm0
  ret
  done twice

  function dispatch
  jmp *hook(%rip)
  done dispatch

  .irp n, 1, 2, 3, 4, 5, 6, 7, 8, 9
  function step\n
  mov $\n, %eax
  ret
  done step\n
  .endr

  .section .note.GNU-stack, "", @progbits
