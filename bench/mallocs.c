/* Times free and malloc, some calls deep, in as many threads as its argument says. Each keeps 1,000 blocks to the end. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define CALLED __attribute__((noipa))
enum { KEPT = 1000, MOST_THREADS = 8 };

static __thread void *kept[KEPT];

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

static size_t size_of(int slot) { return 16 + slot % 200; }

CALLED int replace(int slot) {
    free(kept[slot]);
    return (kept[slot] = malloc(size_of(slot))) != NULL;
}

CALLED int store(int slot) { return replace(slot) + 1; }
CALLED int serve(int slot) { return store(slot) + 1; }

CALLED double nanoseconds_a_pair(void) {
    long pairs = 0;
    const double start = now();
    double took;
    for (; (took = now() - start) < 400e6; pairs += KEPT)
        for (int slot = 0; slot < KEPT; slot++) serve(slot);
    return took / pairs;
}

/* The first round lets a tool read the program's symbols and fill its caches. */
static void *work(void *cost) {
    nanoseconds_a_pair();
    *(double *)cost = nanoseconds_a_pair();
    return NULL;
}

int main(int argc, char **argv) {
    const int count = argc > 1 ? atoi(argv[1]) : 1;
    if (count < 1 || count > MOST_THREADS) return 2;
    pthread_t threads[MOST_THREADS];
    double costs[MOST_THREADS], sum = 0;
    long bytes = 0;
    for (int i = 0; i < count; i++) pthread_create(&threads[i], NULL, work, &costs[i]);
    for (int i = 0; i < count; i++) {
        pthread_join(threads[i], NULL);
        sum += costs[i];
    }
    for (int slot = 0; slot < KEPT; slot++) bytes += size_of(slot);
    printf("ns=%.1f blocks=%d bytes=%ld\n", sum / count, count * KEPT, count * bytes);
}
