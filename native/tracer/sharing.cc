#include "sharing.h"

#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include <cstring>

namespace {

// A message with one descriptor, for a process that has it at `address`.
struct Letter {
  void locateAt(uint64_t address) {
    message = {};
    message.msg_control = reinterpret_cast<void*>(address + offsetof(Letter, control));
    message.msg_controllen = sizeof control;
  }

  msghdr message;
  struct {
    size_t length;
    int level;
    int type;
    int descriptor;
  } control;
};

static_assert(sizeof(Letter::control) == CMSG_SPACE(sizeof(int)));

bool send(pid_t process, int itsSocket, int descriptor) {
  const Descriptor handle(static_cast<int>(syscall(SYS_pidfd_open, process, 0)));
  const Descriptor socket(static_cast<int>(syscall(SYS_pidfd_getfd, handle.get(), itsSocket, 0)));
  Letter letter{{}, {CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS, descriptor}};
  letter.locateAt(reinterpret_cast<uint64_t>(&letter));
  return socket && sendmsg(socket.get(), &letter.message, MSG_DONTWAIT | MSG_NOSIGNAL) == 0;
}

// Both give the target's descriptor, or a negative number.
int64_t passThroughSocket(Injector& injector, int descriptor, uint64_t spare) {
  const Thread& thread = injector.thread();
  if (injector.call(SYS_socketpair, {AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0, spare}) != 0) return -1;
  const auto ends = thread.space().load<std::array<int, 2>>(spare);
  Letter letter{};
  letter.locateAt(spare);
  const bool hasCome = send(thread.process->pid, ends[0], descriptor) && thread.space().store(spare, letter) &&
                       injector.call(SYS_recvmsg, {uint64_t(ends[1]), spare, MSG_DONTWAIT | MSG_CMSG_CLOEXEC}) == 0;
  for (const int end : ends) injector.call(SYS_close, {uint64_t(end)});
  letter = thread.space().load<Letter>(spare);
  return hasCome && letter.control.type == SCM_RIGHTS ? letter.control.descriptor : -1;
}

// For where we may not take a descriptor from the target, as in a container with the usual seccomp profile.
int64_t openThroughProc(Injector& injector, int descriptor, uint64_t spare) {
  const Thread& thread = injector.thread();
  const std::string path = procfs::path(getpid(), "fd/" + std::to_string(descriptor));
  if (!procfs::sharesNamespace(thread.tid(), "mnt") || !procfs::sharesLink(thread.tid(), "root")) return -1;
  thread.space().write(spare, path.c_str(), path.size() + 1);
  return injector.call(SYS_openat, {uint64_t(AT_FDCWD), spare, O_RDWR | O_CLOEXEC});
}

}  // namespace

uint64_t mapOurFile(Injector& injector, int descriptor, uint64_t size, uint64_t spare) {
  int64_t its = passThroughSocket(injector, descriptor, spare);
  if (its < 0) its = openThroughProc(injector, descriptor, spare);
  if (its < 0) return 0;
  const int64_t start = injector.call(SYS_mmap, {0, size, PROT_READ | PROT_WRITE, MAP_SHARED, uint64_t(its), 0});
  injector.call(SYS_close, {uint64_t(its)});
  if (start <= 0) return 0;
  // Other processes' records do not belong in its core file.
  injector.call(SYS_madvise, {uint64_t(start), size, MADV_DONTDUMP});
  return start;
}
