/* usage: hot CALLS
 * Calls a function that starts with an instruction which the kernel emulates, and prints nanoseconds a call. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

void emulated(void);
__asm__(".text\n.globl emulated\n.type emulated, @function\nemulated: push %rbp\npop %rbp\nret\n.size emulated, . - emulated");

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

int main(int argc, char **argv) {
    long calls = argc > 1 ? atol(argv[1]) : 1;
    double start = now();
    for (long i = 0; i < calls; i++) emulated();
    printf("ns=%.1f\n", (now() - start) / calls);
    return 0;
}
