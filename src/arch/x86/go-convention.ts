// Go's calling convention for 64-bit code, ABIInternal, as abi-internal.md in the source of Go's compiler gives it.

/** Arguments and results each take these from the first on. */
export const GO_INTEGER_REGISTERS = ['rax', 'rbx', 'rcx', 'rdi', 'rsi', 'r8', 'r9', 'r10', 'r11'] as const;
export const GO_FLOAT_REGISTERS = Array.from({ length: 15 }, (_, number) => `xmm${number}`);

/** It points to the goroutine's `runtime.g`. */
export const GOROUTINE_REGISTER = 'r14';
/** Where `runtime.g` has the upper end of its stack. cgo's C code relies on that, so no version of Go differs. */
export const STACK_END_OFFSET = 8;
