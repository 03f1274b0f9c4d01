/* Eight threads handle 100 requests each, and every tenth is slow. With an argument, it prints the nanoseconds that
 * each call took as seen from inside and from outside. */
#include <pthread.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

static long now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000 + time.tv_nsec;
}

__attribute__((noipa)) long handle(int request) {
    long start = now();
    usleep(request % 10 == 0 ? 5000 : 100);
    return now() - start;
}

static void *work(void *verbose) {
    for (int request = 0; request < 100; request++) {
        long start = now(), inside = handle(request), outside = now() - start;
        if (verbose) printf("%ld %ld\n", inside, outside);
    }
    return NULL;
}

int main(int argc, char **argv) {
    pthread_t threads[8];
    for (int i = 0; i < 8; i++) pthread_create(&threads[i], NULL, work, argc > 1 ? argv : NULL);
    for (int i = 0; i < 8; i++) pthread_join(threads[i], NULL);
    return 0;
}
