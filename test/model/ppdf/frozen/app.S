// The program that the frozen PPDFs were built for. Its addresses, code and build-id must never change.
// It calls work(1) to work(5) from within outer, then work(6), and exits with the sum of the results.
  .text
  .globl _start
  .type _start, @function
_start:
  xor %ebp, %ebp
  call outer
  mov $6, %edi
  call work
  lea (%rbp,%rax), %edi
  mov $231, %eax
  syscall
  .size _start, . - _start

  .type outer, @function
outer:
  mov $1, %ebx
1:
  mov %ebx, %edi
  call work
  add %eax, %ebp
  inc %ebx
  cmp $5, %ebx
  jle 1b
  ret
  .size outer, . - outer

  .type work, @function
work:
  push %rbp
  lea (%rdi,%rdi), %eax
  pop %rbp
  ret
  .size work, . - work

  .data
  .type user, @object
user:
  .asciz "admin"
  .size user, . - user

  .section .note.GNU-stack, "", @progbits
