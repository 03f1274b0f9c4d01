/* Checks six logins. One comes with no name at all. */
#include <stdio.h>
#include <string.h>

__attribute__((noipa)) int login(const char *user, int attempt) {
    return user != NULL && strlen(user) < 8 && attempt > 1;
}

int main(void) {
    const char *const users[] = {"admin", "guest", NULL, "administrator", "adm", "admin"};
    int allowed = 0;
    for (int i = 0; i < 6; i++) allowed += login(users[i], i + 1);
    printf("%d logins allowed\n", allowed);
    return 0;
}
