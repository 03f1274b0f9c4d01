/* Saves six blocks, and tries again when a write fails. Nothing ever makes one fail, so that path is never tested. */
#include <errno.h>
#include <stdio.h>

/* Gives 0, or minus the errno. */
__attribute__((noipa)) int write_block(int block) { return block < 0 ? -EINVAL : 0; }

int main(void) {
    int saved = 0, retries = 0;
    for (int block = 0; block < 6; block++) {
        int result = write_block(block);
        if (result == -EIO) {
            retries++;
            result = write_block(block);
        }
        if (result == 0) saved++;
    }
    printf("saved %d of 6 blocks, with %d retries\n", saved, retries);
    return 0;
}
