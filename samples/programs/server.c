/* Serves three connections. One peer's name is too long for its buffer, and runs into the state that follows it. */
#include <stdio.h>
#include <stdlib.h>

struct conn {
    char peer[12];
    int state;
};

enum { OPEN = 1, CLOSED = 2 };

__attribute__((noipa)) void set_peer(volatile char *to, const char *name) {
    while (*name != '\0') *to++ = *name++;
}

__attribute__((noipa)) void greet(struct conn *conn, const char *name) {
    set_peer(conn->peer, name);
    if (conn->state != OPEN) printf("a connection is in state %d\n", conn->state);
}

__attribute__((noipa)) void hang_up(struct conn *conn) {
    conn->state = CLOSED;
    free(conn);
}

int main(void) {
    const char *const peers[] = {"db-1", "cache-eu-west", "db-2"};
    for (int i = 0; i < 3; i++) {
        struct conn *conn = calloc(1, sizeof *conn);
        conn->state = OPEN;
        greet(conn, peers[i]);
        hang_up(conn);
    }
    return 0;
}
