/* usage: hot emulated|stepped CALLS [CALLS_A_SECOND]
 * Calls a function, and prints the nanoseconds a call, when it began, and the byte that the function starts with. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { CALLS_A_BURST = 1000 };

typedef long Function(long, long, long, long);
Function emulated, stepped;

#define FUNCTION(name, code) \
    __asm__(".text\n.p2align 6\n.globl " #name "\n.type " #name ", @function\n" #name ": .cfi_startproc\n" code \
            "ret\n.cfi_endproc\n.size " #name ", . - " #name)

/* Under a uprobe the kernel emulates a push, and single-steps a mov. */
FUNCTION(emulated, "push %rbp\n.cfi_def_cfa_offset 16\nmov %rdi, %rax\nadd %rsi, %rax\npop %rbp\n.cfi_def_cfa_offset 8\n");
FUNCTION(stepped, "mov %rdi, %rax\nadd %rsi, %rax\n");

static double now(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

static void sleep_until(double ns) {
    struct timespec time = {ns / 1e9, (long long)ns % 1000000000};
    if (ns > now(CLOCK_MONOTONIC)) clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL);
}

int main(int argc, char **argv) {
    if (argc < 3) return 2;
    Function *function = strcmp(argv[1], "stepped") == 0 ? stepped : emulated;
    long calls = atol(argv[2]);
    double rate = argc > 3 ? atof(argv[3]) : 0;
    double began = now(CLOCK_REALTIME), start = now(CLOCK_MONOTONIC);
    for (long i = 0; i < calls;) {
        if (rate > 0) sleep_until(start + i * 1e9 / rate);
        for (long end = i + CALLS_A_BURST; i < end && i < calls; i++) function(i, 1, 2, 3);
    }
    double cost = (now(CLOCK_MONOTONIC) - start) / calls;
    printf("ns=%.2f began=%.3f first=%02x\n", cost, began / 1e6, *(volatile unsigned char *)function);
    return 0;
}
