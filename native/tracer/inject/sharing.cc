#include "sharing.h"

#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include <cstring>

namespace {

constexpr uint64_t kSocketType = SOCK_DGRAM | SOCK_CLOEXEC;
constexpr uint64_t kReceiveFlags = MSG_DONTWAIT | MSG_CMSG_CLOEXEC;
constexpr uint64_t kOpenFlags = O_RDWR | O_CLOEXEC;
constexpr uint64_t kProtection = PROT_READ | PROT_WRITE;
constexpr std::nullopt_t kAny = std::nullopt;

// This is checked first, so that we open no descriptor that could not be closed, and map nothing that could not be
// unmapped.
bool allowsMappingAndUndoing(const seccomp::Filters& filters) {
  return filters.allow({SYS_mmap, {0, kAny, kProtection, MAP_SHARED, kAny, 0}}) &&
         filters.allow({SYS_close, {kAny, 0, 0, 0, 0, 0}}) && filters.allow({SYS_munmap, {kAny, kAny, 0, 0, 0, 0}});
}

bool allowsSocket(const seccomp::Filters& filters) {
  return filters.allow({SYS_socketpair, {AF_UNIX, kSocketType, 0, kAny, 0, 0}}) &&
         filters.allow({SYS_recvmsg, {kAny, kAny, kReceiveFlags, 0, 0, 0}});
}

bool allowsOpening(const seccomp::Filters& filters, pid_t task) {
  return procfs::sharesNamespace(task, "mnt") && procfs::sharesLink(task, "root") &&
         filters.allow({SYS_openat, {uint64_t(AT_FDCWD), kAny, kOpenFlags, 0, 0, 0}});
}

// An SCM_RIGHTS message with one descriptor. `locateAt` sets its pointer for a process that has it at `address`.
struct RightsMessage {
  void locateAt(uint64_t address) {
    message = {};
    message.msg_control = reinterpret_cast<void*>(address + offsetof(RightsMessage, control));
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

static_assert(sizeof(RightsMessage::control) == CMSG_SPACE(sizeof(int)));

bool send(pid_t process, int itsSocket, int descriptor) {
  const Descriptor handle(static_cast<int>(syscall(SYS_pidfd_open, process, 0)));
  const Descriptor socket(static_cast<int>(syscall(SYS_pidfd_getfd, handle.get(), itsSocket, 0)));
  RightsMessage rights{{}, {CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS, descriptor}};
  rights.locateAt(reinterpret_cast<uint64_t>(&rights));
  return socket && sendmsg(socket.get(), &rights.message, MSG_DONTWAIT | MSG_NOSIGNAL) == 0;
}

// Both give the target's descriptor, or a negative number.
int64_t passThroughSocket(Injector& injector, int descriptor, uint64_t spare) {
  const Thread& thread = injector.thread();
  if (injector.call(SYS_socketpair, {AF_UNIX, kSocketType, 0, spare}) != 0) return -1;
  const auto ends = thread.space().load<std::array<int, 2>>(spare);
  RightsMessage rights{};
  rights.locateAt(spare);
  const bool hasCome = send(thread.process->pid, ends[0], descriptor) && thread.space().store(spare, rights) &&
                       injector.call(SYS_recvmsg, {uint64_t(ends[1]), spare, kReceiveFlags}) == 0;
  for (const int end : ends) injector.call(SYS_close, {uint64_t(end)});
  rights = thread.space().load<RightsMessage>(spare);
  return hasCome && rights.control.type == SCM_RIGHTS ? rights.control.descriptor : -1;
}

// For a target that may use no socket, or where we may not take a descriptor from it, as in a container.
int64_t openThroughProc(Injector& injector, int descriptor, uint64_t spare) {
  const Thread& thread = injector.thread();
  const std::string path = procfs::path(getpid(), "fd/" + std::to_string(descriptor));
  thread.space().write(spare, path.c_str(), path.size() + 1);
  return injector.call(SYS_openat, {uint64_t(AT_FDCWD), spare, kOpenFlags});
}

}  // namespace

bool allowsSharing(const seccomp::Filters& filters, pid_t task) {
  return allowsMappingAndUndoing(filters) && (allowsSocket(filters) || allowsOpening(filters, task));
}

uint64_t mapOurFile(Injector& injector, int descriptor, uint64_t size, uint64_t spare) {
  const seccomp::Filters filters(injector.thread());
  if (!allowsMappingAndUndoing(filters)) return 0;
  int64_t its = allowsSocket(filters) ? passThroughSocket(injector, descriptor, spare) : -1;
  if (its < 0 && allowsOpening(filters, injector.thread().tid())) its = openThroughProc(injector, descriptor, spare);
  if (its < 0) return 0;
  const int64_t start = injector.call(SYS_mmap, {0, size, kProtection, MAP_SHARED, uint64_t(its), 0});
  injector.call(SYS_close, {uint64_t(its)});
  if (start <= 0) return 0;
  // Other processes' records do not belong in its core file.
  injector.call(SYS_madvise, {uint64_t(start), size, MADV_DONTDUMP});
  return start;
}
