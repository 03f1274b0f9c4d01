#include "may_patch.h"

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "memory.h"
#include "tracee.h"

bool mayPatchCode() {
  void* page = mmap(nullptr, kPageSize, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  const pid_t parent = getpid();
  const pid_t child = fork();
  if (child < 0) return false;
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() == parent) pause();
    _exit(0);
  }
  const bool isWritten = Tracee(child).seize(0) == 0 && Memory(child).store(reinterpret_cast<uint64_t>(page), '\1');
  kill(child, SIGKILL);
  waitpid(child, nullptr, 0);
  return isWritten;
}
