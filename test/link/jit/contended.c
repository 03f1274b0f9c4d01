/* usage: contended SCENARIO
 * Threads and processes that hit probes at the same time. Each scenario prints the calls of counted() that it made. */
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

static volatile long sink, calls, is_done;
static volatile long *progress;

__attribute__((noipa)) void counted(long number) { sink = number, __atomic_fetch_add(&calls, 1, __ATOMIC_RELAXED); }
__attribute__((noipa)) void after_counted(long number) { sink = number; }
__attribute__((noipa)) void busy(long number) { sink = number, ++*progress; }
/* A jump has no room here, so the tracer runs this one's handler itself. */
__asm__(".text; .globl tiny, after_tiny; .type tiny, @function; tiny: ret; .size tiny, 1;"
        ".type after_tiny, @function; after_tiny: ret; .size after_tiny, 1");
void tiny(void);

static void *count_until_done(void *unused) {
    for (long number = 0; !is_done; number++) counted(number), after_counted(number);
    return unused;
}

static void in_threads(int count, void (*meanwhile)(void)) {
    pthread_t threads[8];
    for (int index = 0; index < count; index++) pthread_create(&threads[index], NULL, count_until_done, NULL);
    meanwhile();
    is_done = 1;
    for (int index = 0; index < count; index++) pthread_join(threads[index], NULL);
}

static void await_input(void) { getchar(); }

static void await_progress(void) {
    for (long before = *progress; *progress < before + 2;) sched_yield();
}

static pid_t start_busy_child(void) {
    pid_t child = fork();
    for (long number = 0; child == 0; number++) busy(number);
    await_progress();
    return child;
}

static void threads(void) { in_threads(8, await_input); }

static void few(void) { counted(0), counted(1), counted(2); }

static void *count_a_while(void *unused) {
    for (long number = 0; number < 2000; number++) counted(number);
    return unused;
}

static void crowd(void) {
    pthread_t threads[128];
    for (int index = 0; index < 128; index++) pthread_create(&threads[index], NULL, count_a_while, NULL);
    for (int index = 0; index < 128; index++) pthread_join(threads[index], NULL);
}

/* The command is stopped meanwhile, so the ring fills. */
static void flood(void) {
    puts("ready"), fflush(stdout), getchar();
    for (long number = 0; number < 600000; number++) counted(number);
    puts("flooded"), fflush(stdout);
}

static void killed(void) {
    for (int round = 0; round < 40; round++) kill(start_busy_child(), SIGKILL), wait(NULL), counted(round);
}

static void stopped(void) {
    pid_t child = start_busy_child();
    for (int round = 0; round < 40; round++) {
        kill(child, SIGSTOP), waitpid(child, NULL, WUNTRACED), counted(round), kill(child, SIGCONT), await_progress();
    }
    kill(child, SIGKILL), wait(NULL);
}

static void on_alarm(int signal) { *progress += signal != 0; }

static void signal_the_others(void) {
    sigset_t alarm;
    sigemptyset(&alarm), sigaddset(&alarm, SIGALRM), pthread_sigmask(SIG_BLOCK, &alarm, NULL);
    signal(SIGALRM, on_alarm), setitimer(ITIMER_REAL, &(struct itimerval){{0, 500}, {0, 500}}, NULL);
    while (*progress < 300) tiny();
}

static void signalled(void) { in_threads(3, signal_the_others); }

/* It fills the data area, which is the smaller of the two files that it shares with the tracer, with noise. */
static void scribble(void) {
    char line[256];
    unsigned long start = 0, size = -1, first, end;
    for (FILE *maps = fopen("/proc/self/maps", "r"); fgets(line, sizeof line, maps);) {
        if (strstr(line, "memfd:dprobes") && sscanf(line, "%lx-%lx", &first, &end) == 2 && end - first < size) start = first, size = end - first;
    }
    unsigned long *words = (unsigned long *)start;
    for (int round = 0; round < 30; round++, usleep(5000)) {
        for (int count = 0; count < 200; count++) counted(count);
        /* Noise of three kinds: any word, a small count, and an address of the microcode. The headers come last. */
        for (unsigned long at = 0; at < size / 8; at += 1 + rand() % (1 + round % 5 * 8)) {
            unsigned long kinds[] = {(unsigned long)rand() << 33 ^ rand(), rand() % 9 - 4, (1 + rand() % 2 << 28) + rand() % 3000 * 8};
            if (at % 512 >= 16 || round == 29) words[at] = kinds[round % 3 ? round % 3 : rand() % 3];
        }
    }
}

int main(int argc, char **argv) {
#define SCENARIO(name) if (argc == 2 && strcmp(argv[1], #name) == 0) name();
    progress = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    SCENARIO(few) SCENARIO(flood) SCENARIO(crowd)
    SCENARIO(threads) SCENARIO(killed) SCENARIO(stopped) SCENARIO(signalled) SCENARIO(scribble)
    printf("calls %ld, first byte %x\n", calls, *(volatile unsigned char *)counted);
    return 0;
}
