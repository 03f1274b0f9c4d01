// The commands `dprobes` and `dprobes-stap`. Under two other values of argv[0] the same program is a helper of a run.
// The kernel names a process after its file, so no probe fires in such a helper, even while it is being loaded.
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <string>

#include "gate.h"
#include "launcher.h"

namespace {

int becomeCommand(int gate) {
  const char* name = runFromGate(gate);
  const int error = errno;
  fprintf(stderr, "dprobes: cannot run %s: %s\n", name, strerror(error));
  return error == ENOENT ? 127 : 126;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc == 1 && strcmp(argv[0], "signal-witness") == 0) return witnessSignals();
  if (argc == 2 && strcmp(argv[0], "dprobes-gate") == 0) return becomeCommand(std::stoi(argv[1]));
  return startNode(argc == 0 ? argv : argv + 1);
}
