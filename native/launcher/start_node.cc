// Before any of our JavaScript runs, Node resets the signals, raises the descriptor limit and opens descriptors of its
// own. A probed command must get them as they were, so they are noted for src/support/system/inheritance.ts.
#include <dirent.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <climits>
#include <csignal>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <string>
#include <vector>

#include "launcher.h"

namespace {

constexpr std::string_view kNote = "DPROBES_INHERITED=";
constexpr const char* kHidden = "DPROBES_HIDDEN_";

uint64_t ignoredSignals() {
  uint64_t ignored = 0;
  for (int number = 1; number < NSIG; number++) {
    struct sigaction action {};
    if (sigaction(number, nullptr, &action) == 0 && action.sa_handler == SIG_IGN) ignored |= 1UL << (number - 1);
  }
  return ignored;
}

uint64_t blockedSignals() {
  uint64_t blocked = 0;
  syscall(SYS_rt_sigprocmask, SIG_BLOCK, nullptr, &blocked, sizeof blocked);
  return blocked;
}

std::string openDescriptors() {
  std::string list;
  DIR* folder = opendir("/proc/self/fd");
  if (folder == nullptr) return list;
  while (const dirent* entry = readdir(folder)) {
    const std::string name = entry->d_name;
    if (name[0] != '.' && name != std::to_string(dirfd(folder))) list += " " + name;
  }
  closedir(folder);
  return list;
}

// The process id keeps a child of ours from taking the note for its own.
std::string note() {
  rlimit descriptors{};
  getrlimit(RLIMIT_NOFILE, &descriptors);
  std::string text = std::string(kNote) + std::to_string(getpid());
  for (const uint64_t value : {ignoredSignals(), blockedSignals(), descriptors.rlim_cur}) {
    text.append(" ").append(std::to_string(value));
  }
  return text + openDescriptors();
}

// NODE_OPTIONS and its like are meant for the command: our Node must not run its hooks, or take its debugging port.
std::vector<std::string> environmentForNode() {
  std::vector<std::string> entries{note()};
  for (char** entry = environ; *entry != nullptr; entry++) {
    const std::string text = *entry;
    if (!text.starts_with(kNote)) entries.push_back(text.starts_with("NODE_") ? kHidden + text : text);
  }
  return entries;
}

// This program is build/Release/NAME, and its script is bin/NAME.js.
std::string scriptPath() {
  std::string path(PATH_MAX, '\0');
  const ssize_t length = readlink("/proc/self/exe", path.data(), path.size());
  if (length <= 0) return "";
  path.resize(length);
  return path.substr(0, path.rfind("/build/Release/")) + "/bin" + path.substr(path.rfind('/')) + ".js";
}

}  // namespace

int startNode(char** arguments) {
  std::string node = "node";
  std::string script = scriptPath();
  if (script.empty()) {
    fprintf(stderr, "dprobes: cannot read /proc/self/exe: %s; mount /proc\n", strerror(errno));
    return 126;
  }
  std::vector<char*> words{node.data(), script.data()};
  for (; *arguments != nullptr; arguments++) words.push_back(*arguments);
  words.push_back(nullptr);
  std::vector<std::string> entries = environmentForNode();
  std::vector<char*> environment;
  environment.reserve(entries.size() + 1);
  for (std::string& entry : entries) environment.push_back(entry.data());
  environment.push_back(nullptr);
  execvpe(node.c_str(), words.data(), environment.data());
  const int error = errno;
  fprintf(stderr, "dprobes: cannot run node: %s; it needs Node 20 or later on the PATH\n", strerror(error));
  return error == ENOENT ? 127 : 126;
}
