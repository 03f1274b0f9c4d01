/* A service that starts a worker, and then opens each file that it is given in both processes. */
#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int argc, char **argv) {
    pid_t worker = fork();
    if (worker > 0) waitpid(worker, NULL, 0);
    for (int i = 1; i < argc; i++) close(open(argv[i], O_WRONLY));
    return 0;
}
