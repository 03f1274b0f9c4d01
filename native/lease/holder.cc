// Holds the leases on probed files for a command or daemon, which may be stopped, blocked or dead when a writer comes.
//
//   dprobes-lease FOLDER FILES PATIENCE_MS PROGRAM...
//
// The leased files are the descriptors from 3 on. The links are pinned in FOLDER, unless that is empty, or queued in
// the socket that is standard input. Each PROGRAM is the id of an eBPF program that they run.
//
// It prints an empty line when it has taken over, and later the index of a file that a writer waits for. It also ends
// when FOLDER goes or the socket hangs up.
//
// SIGTERM ends it with the leases still taken, but never while it closes a link: in a task with a fatal signal pending,
// the kernel fails to take a uprobe's breakpoints out, and leaves them for good.
#include <dirent.h>
#include <fcntl.h>
#include <linux/bpf.h>
#include <poll.h>
#include <sys/inotify.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <span>

namespace {

constexpr int kFirstFile = 3;
constexpr int kNoWriter = -1;
constexpr int kPollMs = 2;

long numberOf(const char* text) { return strtol(text, nullptr, 10); }

int fileWithWriter(int files) {
  for (int file = 0; file < files; file++) {
    if (fcntl(kFirstFile + file, F_GETLEASE) == F_UNLCK) return file;
  }
  return kNoWriter;
}

void exitIfAsked() {
  sigset_t pending;
  sigpending(&pending);
  if (sigismember(&pending, SIGTERM) == 1) _exit(EXIT_FAILURE);
}

// Gives kNoWriter if someone else begins to take the links out.
int awaitWriter(int files, int leaseSignals, int endSignals, int folderEvents) {
  std::array<pollfd, 4> sources{
      {{leaseSignals, POLLIN, 0}, {folderEvents, POLLIN, 0}, {STDIN_FILENO, 0, 0}, {endSignals, POLLIN, 0}}};
  for (;;) {
    exitIfAsked();
    const int file = fileWithWriter(files);
    if (file != kNoWriter || sources[1].revents != 0 || sources[2].revents != 0) return file;
    poll(sources.data(), sources.size(), -1);
    signalfd_siginfo signal{};
    while (read(leaseSignals, &signal, sizeof signal) > 0) continue;
  }
}

// Receiving a message with no buffer for its descriptor closes that descriptor.
void closeQueuedLinks() {
  char byte = 0;
  while (recv(STDIN_FILENO, &byte, 1, MSG_DONTWAIT) > 0) continue;
}

// The daemon may be adding the pin of a watchpoint meanwhile.
bool removePins(const char* folder) {
  while (DIR* pins = opendir(folder)) {
    // NOLINTNEXTLINE(clang-analyzer-unix.StdCLibraryFunctions): dirfd cannot fail for an open stream
    while (const dirent* pin = readdir(pins)) unlinkat(dirfd(pins), pin->d_name, 0);
    closedir(pins);
    if (rmdir(folder) == 0) return true;
    if (errno != ENOTEMPTY) break;
  }
  return false;
}

bool programExists(long id) {
  bpf_attr attributes{};
  attributes.prog_id = static_cast<__u32>(id);
  const long program = syscall(SYS_bpf, BPF_PROG_GET_FD_BY_ID, &attributes, sizeof attributes);
  if (program >= 0) close(static_cast<int>(program));
  return program >= 0;
}

// The kernel releases unpinned links in the background, and frees a program after its last link.
void awaitRelease(std::span<char*> programs, long patienceMs) {
  for (const char* program : programs) {
    for (; patienceMs > 0 && programExists(numberOf(program)); patienceMs -= kPollMs) {
      exitIfAsked();
      poll(nullptr, 0, kPollMs);
    }
  }
}

int blockAndWatch(int signal) {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, signal);
  sigprocmask(SIG_BLOCK, &signals, nullptr);
  return signalfd(-1, &signals, SFD_NONBLOCK);
}

bool isReadable(int fd) {
  pollfd source{fd, POLLIN, 0};
  return poll(&source, 1, 0) > 0;
}

}  // namespace

// On a failure the leases stay as they are, and the command or daemon that started us handles them again.
int main(int count, char** words) {
  const std::span arguments(words, count);
  if (arguments.size() < 4) return EXIT_FAILURE;
  const char* folder = arguments[1];
  const auto files = static_cast<int>(numberOf(arguments[2]));
  // Root's processes of this name fire no probes.
  prctl(PR_SET_NAME, "dprobes");
  if (signal(SIGPIPE, SIG_IGN) == SIG_ERR) return EXIT_FAILURE;

  const int leaseSignals = blockAndWatch(SIGIO);
  const int endSignals = blockAndWatch(SIGTERM);
  if (leaseSignals < 0 || endSignals < 0) return EXIT_FAILURE;
  // Unlike a descriptor, a watch does not keep the bpffs mounted. It also tells when that is unmounted.
  const bool hasPins = *folder != '\0';
  const int folderEvents = hasPins ? inotify_init() : -1;
  if (hasPins && inotify_add_watch(folderEvents, folder, IN_DELETE_SELF) < 0) return EXIT_FAILURE;
  for (int file = 0; file < files; file++) fcntl(kFirstFile + file, F_SETOWN, getpid());
  dprintf(STDOUT_FILENO, "\n");

  const int written = awaitWriter(files, leaseSignals, endSignals, folderEvents);
  if (written != kNoWriter) {
    dprintf(STDOUT_FILENO, "%d\n", written);
    if (hasPins && !removePins(folder) && !isReadable(folderEvents)) return EXIT_FAILURE;
  }
  closeQueuedLinks();
  awaitRelease(arguments.subspan(4), numberOf(arguments[3]));
  // Closing the files would not end the leases, since the process that started us shares their descriptions.
  for (int file = 0; file < files; file++) fcntl(kFirstFile + file, F_SETLEASE, F_UNLCK);
  return EXIT_SUCCESS;
}
