/* Allocates while it starts, while it imports 150 rows, and afterwards, and tells of each allocation that fails. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

__attribute__((noipa)) void allocate(const char *what, int count) {
    for (int i = 1; i <= count; i++) {
        void *volatile block = malloc(64);
        if (block == NULL) printf("%s %d: %s\n", what, i, strerror(errno));
        free(block);
    }
}

__attribute__((noipa)) void import_rows(void) { allocate("row", 150); }

int main(void) {
    allocate("setting", 130);
    import_rows();
    allocate("report", 130);
    return 0;
}
