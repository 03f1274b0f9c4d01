/* A small shop for the samples to probe. One order in eight is for an item that it does not sell, and one of them
 * overruns a buffer into the day's takings. */
#include <stdio.h>
#include <string.h>

static const char *const ORDERS[] = {"tea", "coffee", "tea", "cake", "tea", "marmalade", "coffee", "cake"};

struct {
    char last_item[8];
    long takings;
} till;

__attribute__((noipa)) long price_of(const char *item, long quantity) {
    if (strcmp(item, "tea") == 0) return 2 * quantity;
    if (strcmp(item, "coffee") == 0) return 3 * quantity;
    if (strcmp(item, "cake") == 0) return 4 * quantity;
    return 0;
}

__attribute__((noipa)) void remember(const char *item) {
    volatile char *to = (char *)&till;
    for (size_t i = 0; item[i] != '\0'; i++) to[i] = item[i];
}

__attribute__((noipa)) void take(long amount) { till.takings += amount; }

int main(void) {
    for (long i = 0; i < 8; i++) {
        take(price_of(ORDERS[i], i + 1));
        remember(ORDERS[i]);
    }
    printf("takings: %ld\n", till.takings);
    return 0;
}
