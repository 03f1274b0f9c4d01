/* Posts a million entries. Once in all that time, the books do not balance. */
#include <stdio.h>

static long debits, credits;

__attribute__((noipa)) void post(long entry, long cents) {
    debits += cents;
    credits += (short)cents;
    (void)entry;
}

__attribute__((noipa)) void out_of_balance(long cents) {
    printf("the books are out by %ld\n", cents);
    credits = debits;
}

int main(void) {
    for (long entry = 1; entry <= 1000000; entry++) {
        post(entry, entry == 876543 ? 40000 : entry % 997);
        if (entry % 100 == 0 && debits != credits) out_of_balance(debits - credits);
    }
    return 0;
}
