/* usage: requests serve|deep|syscalls|access MILLISECONDS [THREADS]
 * Works for that long in each thread, so that a run is as short under a slow probe as under a fast one. Prints the
 * nanoseconds that a step took a thread, the calls of serve(), and the byte that it starts with. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { KINDS = 8, STEPS_A_BURST = 100 * KINDS, MOST_THREADS = 64 };

struct request {
    const char *name;
    long size;
};

static const char *const names[KINDS] = {"get", "set", "delete", "increment", "list-range", "hash-get-all", "expire", "ping"};
static struct request requests[KINDS];

#define OWN_FRAME __attribute__((noipa))

OWN_FRAME long cost_of(long size) { return size + 1; }

/* This function keeps r across a call, so it starts with a push. */
OWN_FRAME long serve(struct request *r) {
    long cost = cost_of(r->size);
    return cost + r->size;
}

/* Each route is 6 frames from main() to serve(), on top of the C library's. The additions prevent tail calls. */
OWN_FRAME long receive(struct request *r) { return serve(r) + 1; }
OWN_FRAME long from_network(struct request *r) { return receive(r) + 1; }
OWN_FRAME long from_timer(struct request *r) { return receive(r) + 2; }

static void serve_burst(void) {
    for (int i = 0; i < STEPS_A_BURST; i++) serve(&requests[i % KINDS]);
}

static void deep_burst(void) {
    for (int i = 0; i < STEPS_A_BURST; i++) (i % 2 ? from_timer : from_network)(&requests[i % KINDS]);
}

static void syscall_burst(void) {
    for (int i = 0; i < STEPS_A_BURST; i++) syscall(SYS_getppid);
}

/* No size is a valid mode, so the kernel refuses each call before it looks at the name. */
static void access_burst(void) {
    for (int i = 0; i < STEPS_A_BURST; i++) syscall(SYS_access, requests[i % KINDS].name, requests[i % KINDS].size);
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

struct worker {
    pthread_t thread;
    long steps;
    double ns;
};

static void (*warm_up)(void), (*burst)(void);
static double duration;
static pthread_barrier_t all_warm;

OWN_FRAME static void *work(void *argument) {
    struct worker *worker = argument;
    warm_up();
    pthread_barrier_wait(&all_warm);
    long steps = 0;
    double start = now(), ns;
    do {
        burst();
        steps += STEPS_A_BURST;
    } while ((ns = now() - start) < duration);
    worker->steps = steps;
    worker->ns = ns;
    return NULL;
}

int main(int argc, char **argv) {
    int threads = argc > 3 ? atoi(argv[3]) : 1;
    if (argc < 3 || threads < 1 || threads > MOST_THREADS) return 2;
    burst = strcmp(argv[1], "deep") == 0 ? deep_burst : strcmp(argv[1], "syscalls") == 0 ? syscall_burst : serve_burst;
    if (strcmp(argv[1], "access") == 0) burst = access_burst;
    warm_up = burst == syscall_burst ? serve_burst : burst;
    duration = atof(argv[2]) * 1e6;
    for (int i = 0; i < KINDS; i++) requests[i] = (struct request){strdup(names[i]), 16 << i};

    struct worker workers[MOST_THREADS];
    pthread_barrier_init(&all_warm, NULL, threads);
    for (int i = 1; i < threads; i++) pthread_create(&workers[i].thread, NULL, work, &workers[i]);
    work(&workers[0]);

    long steps = 0;
    double ns = 0;
    for (int i = 0; i < threads; i++) {
        if (i > 0) pthread_join(workers[i].thread, NULL);
        steps += workers[i].steps;
        ns += workers[i].ns;
    }
    long calls = threads * STEPS_A_BURST + (burst == syscall_burst ? 0 : steps);
    printf("ns=%.2f calls=%ld first=%02x\n", ns / steps, calls, *(volatile unsigned char *)serve);
    return 0;
}
