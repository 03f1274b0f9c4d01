#include "gate.h"

#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstring>
#include <string>
#include <vector>

namespace {

constexpr int kNotStarted = 125;

// The C library's sigprocmask would leave out the signals that the library uses itself.
void setSignalMask(size_t mask) { syscall(SYS_rt_sigprocmask, SIG_SETMASK, &mask, nullptr, sizeof mask); }

void restore(const GateHeader& header) {
  for (int fd = 0; fd <= STDERR_FILENO; fd++) {
    if ((header.closedDescriptors >> fd & 1) != 0) close(fd);
  }
  rlimit descriptors{};
  getrlimit(RLIMIT_NOFILE, &descriptors);
  descriptors.rlim_cur = std::min<rlim_t>(header.descriptorLimit, descriptors.rlim_max);
  setrlimit(RLIMIT_NOFILE, &descriptors);
  // If one of these is pending, the handler that we inherited from the tracer would swallow it.
  for (const int caught : {SIGTERM, SIGALRM}) signal(caught, SIG_DFL);
  for (int number = 1; number < NSIG; number++) {
    if ((header.ignoredSignals >> (number - 1) & 1) != 0) signal(number, SIG_IGN);
  }
  setSignalMask(header.blockedSignals);
}

}  // namespace

void readFromGate(int gate, void* into, size_t size) {
  // A signal that comes while we wait is kept for the command.
  setSignalMask(~size_t{0});
  for (size_t done = 0; done < size;) {
    const ssize_t count = read(gate, static_cast<char*>(into) + done, size - done);
    if (count <= 0) _exit(kNotStarted);
    done += count;
  }
}

const char* runFromGate(int gate) {
  GateHeader header{};
  readFromGate(gate, &header, sizeof header);
  static std::string text(header.textBytes, '\0');
  readFromGate(gate, text.data(), text.size());
  close(gate);
  static std::vector<char*> strings;
  for (size_t at = 0; at < text.size(); at += strlen(&text[at]) + 1) strings.push_back(&text[at]);
  strings.insert(strings.begin() + static_cast<ptrdiff_t>(header.wordCount), nullptr);
  strings.push_back(nullptr);
  environ = &strings[header.wordCount + 1];
  restore(header);
  execvp(strings[0], strings.data());
  return strings[0];
}
