/* A small cache that serves 1,000 requests, or as many as its argument says. It has a slow call and a leak to find. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CALLED __attribute__((noipa))
enum { SLOTS = 64, VALUE_BYTES = 48 };

struct request {
    const char *name;
    int size;
    char key[16];
};

static char *values[SLOTS];

CALLED unsigned hash(const char *key) {
    unsigned sum = 0;
    for (int round = 0; round < 40; round++)
        for (const char *at = key; *at != '\0'; at++) sum = sum * 31 + (unsigned char)*at;
    return sum;
}

CALLED char **find(const char *key) { return &values[hash(key) % SLOTS]; }

CALLED int compact(void) { return usleep(20000) + 1; }

CALLED int get(const struct request *r) { return *find(r->key) != NULL; }

CALLED int set(const struct request *r) {
    static int sets;
    char **slot = find(r->key);
    free(*slot);
    if ((*slot = malloc(VALUE_BYTES)) == NULL) return -1;
    snprintf(*slot, VALUE_BYTES, "value of %s", r->key);
    return ++sets == 100 ? compact() : 1;
}

CALLED int delete(const struct request *r) {
    *find(r->key) = NULL; /* The leak: the value is not freed. */
    return 1;
}

CALLED int serve(const struct request *r) {
    int result = strcmp(r->name, "get") == 0 ? get(r) : strcmp(r->name, "set") == 0 ? set(r) : delete(r);
    return result < 0 ? -1 : 0;
}

int main(int argc, char **argv) {
    long failed = 0;
    for (long i = 0, requests = argc > 1 ? atol(argv[1]) : 1000; i < requests; i++) {
        struct request r = {"get", 1, ""};
        if (i % 10 < 2) r = (struct request){"set", 3, ""};
        if (i % 10 == 9) r = (struct request){"delete", 2, ""};
        snprintf(r.key, sizeof r.key, "user:%ld", i / 10 % 1000);
        failed += serve(&r) != 0;
    }
    if (failed > 0) fprintf(stderr, "%ld requests failed\n", failed);
    return failed > 0;
}
