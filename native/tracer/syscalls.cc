// The system calls at which a thread stops: all of them on the slow path, and else those that a hook reports. That is
// how we learn of its mappings, masks, handlers and filters.
#include <asm/prctl.h>
#include <fcntl.h>
#include <linux/audit.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>

#include <algorithm>
#include <climits>

#include "guard.h"
#include "tracer.h"
#include "unguarded.h"

namespace {

struct Numbers {
  uint64_t x64;
  uint64_t i386;
  Syscall kind;
};

constexpr Numbers kSyscalls[] = {
    {9, 192, Syscall::Mmap},       // mmap, mmap2
    {11, 91, Syscall::Remap},      // munmap
    {10, 125, Syscall::Remap},     // mprotect
    {329, 380, Syscall::Remap},    // pkey_mprotect
    {25, 163, Syscall::Remap},     // mremap
    {28, 219, Syscall::Remap},     // madvise
    {13, 174, Syscall::Sigaction},
    {15, 173, Syscall::Sigreturn},
    {15, 119, Syscall::Sigreturn},
    {59, 11, Syscall::Execve},
    {322, 358, Syscall::Execveat},
    {57, 2, Syscall::Fork},
    {56, 120, Syscall::Clone},
    {435, 435, Syscall::Clone3},
    {58, 190, Syscall::Vfork},
    {3, 6, Syscall::Close},
    {157, 172, Syscall::Prctl},
    {317, 354, Syscall::Seccomp},
    {158, 384, Syscall::ArchPrctl},
    {151, 152, Syscall::Mlockall},
    {302, 340, Syscall::Prlimit},
    {105, 213, Syscall::Setuid},
    {113, 203, Syscall::Setuid},   // setreuid
    {117, 208, Syscall::Setuid},   // setresuid
};

// A loader maps the rest of a library within this many calls after its code.
constexpr unsigned kMostLoaderCalls = 32;
// Watching this many calls costs about as much as putting the agent in, which a short-lived process is spared.
constexpr uint64_t kCallsBeforeAgent = 200;

std::string descriptorPath(const Thread& thread, int fd) {
  return procfs::path(thread.tid(), fd == AT_FDCWD ? "cwd" : "fd/" + std::to_string(fd));
}

std::string executedFile(const Thread& thread) {
  const bool isAt = thread.syscall == Syscall::Execveat;
  std::array<char, PATH_MAX + 1> name{};
  thread.space().read(thread.arguments[isAt ? 1 : 0], name.data(), PATH_MAX);
  if (name[0] == '/') return procfs::path(thread.tid(), "root") + name.data();
  const std::string folder = descriptorPath(thread, isAt ? static_cast<int>(thread.arguments[0]) : AT_FDCWD);
  return name[0] == 0 ? folder : folder + "/" + name.data();
}

// The target reads its own action back, never the guard's, and the guard stands in for the one that it sets.
void onTrapAction(Thread& thread, const guard::Action& before, bool is64Bit) {
  const std::vector<uint8_t> bytes = encodeAction(before, is64Bit);
  if (thread.arguments[2] != 0) thread.space().write(thread.arguments[2], bytes.data(), bytes.size());
  if (thread.arguments[1] == 0) return;
  thread.process->disposition->reset();
  if (thread.space().isQuiet) return;
  // Whatever its seccomp filter, the thread has just made this very call.
  Injector injector(thread);
  guard::install(thread, injector);
}

bool startsUntracedChild(const Thread& thread, bool is64Bit) {
  return is64Bit && thread.syscall == Syscall::Clone && (thread.arguments[0] & CLONE_UNTRACED) != 0;
}

// An untraced child would share its parent's block, and keep our patches for good. A filter may check the flags.
bool traceChildAnyway(const Thread& thread) {
  return procfs::statusNumber(thread.tid(), "Seccomp") == 0 &&
         thread.poke(offsetof(Registers, rdi), thread.arguments[0] & ~uint64_t{CLONE_UNTRACED});
}

}  // namespace

Syscall classifySyscall(uint64_t number, bool is64Bit) {
  const auto* found = std::ranges::find(kSyscalls, number, is64Bit ? &Numbers::x64 : &Numbers::i386);
  return found == std::end(kSyscalls) ? Syscall::Other : found->kind;
}

bool wouldLosePrivileges(const Thread& thread, const std::string& file) {
  if (geteuid() == 0) return false;
  struct stat status {};
  struct statvfs volume {};
  if (stat(file.c_str(), &status) != 0 || !S_ISREG(status.st_mode) || access(file.c_str(), X_OK) != 0) return false;
  const bool hasAny = ((status.st_mode & S_ISUID) != 0 && status.st_uid != geteuid()) ||
                      ((status.st_mode & S_ISGID) != 0 && status.st_gid != getegid()) ||
                      getxattr(file.c_str(), "security.capability", nullptr, 0) > 0;
  return hasAny && statvfs(file.c_str(), &volume) == 0 && (volume.f_flag & ST_NOSUID) == 0 &&
         procfs::statusNumber(thread.tid(), "NoNewPrivs") == 0;
}

bool addsFilter(Syscall syscall, uint64_t operation) {
  const auto low = static_cast<uint32_t>(operation);
  return (syscall == Syscall::Prctl && low == PR_SET_SECCOMP) ||
         (syscall == Syscall::Seccomp && low <= SECCOMP_SET_MODE_FILTER);
}

void Tracer::onSyscall(Thread& thread) {
  const auto info = thread.get<__ptrace_syscall_info>(PTRACE_GET_SYSCALL_INFO, sizeof(__ptrace_syscall_info));
  const bool is64Bit = info.arch == AUDIT_ARCH_X86_64;
  if (info.op == PTRACE_SYSCALL_INFO_ENTRY) {
    thread.syscall = classifySyscall(info.entry.nr, is64Bit);
    std::ranges::transform(info.entry.args, thread.arguments.begin(),
                           [&](uint64_t argument) { return is64Bit ? argument : static_cast<uint32_t>(argument); });
    guard::revealMask(thread);
    thread.isInKernel = true;
    thread.rosterEntry->isForking = makesChild(thread.syscall);
    if (addsFilter(thread.syscall, thread.arguments[0])) {
      onFilterEntry(thread,
                    thread.syscall == Syscall::Seccomp && (thread.arguments[1] & SECCOMP_FILTER_FLAG_TSYNC) != 0);
    }
    if (startsUntracedChild(thread, is64Bit) && !traceChildAnyway(thread)) tellOnce("untraced", thread, 0);
    const bool isExec = thread.syscall == Syscall::Execve || thread.syscall == Syscall::Execveat;
    if (!isExec || !releaseForPrivileges(thread)) resume(thread);
    return;
  }
  if (addsFilter(thread.syscall, thread.arguments[0])) onFilterExit(thread);
  if (startsUntracedChild(thread, is64Bit)) thread.poke(offsetof(Registers, rdi), thread.arguments[0]);
  if (thread.hasNewImage) {
    onNewImage(thread);
  } else if (thread.syscall == Syscall::Sigreturn) {
    returnToSlot(thread);
  } else if (is64Bit && (thread.syscall == Syscall::Mlockall || thread.syscall == Syscall::Prlimit)) {
    onMemoryLimitCall(thread, -static_cast<int>(info.exit.rval));
  } else if (info.exit.is_error == 0) {
    onSyscallExit(thread, is64Bit ? info.exit.rval : static_cast<uint32_t>(info.exit.rval), is64Bit);
  }
  onCallEnded(thread);
  thread.syscall = Syscall::Other;
  // At the stop that this brings about, the call can be restarted.
  if (std::exchange(thread.wasHeld, false) && info.exit.rval == -EINTR) thread.interrupt();
  goOn(thread);
}

void Tracer::onSyscallExit(Thread& thread, uint64_t result, bool is64Bit) {
  const Disposition disposition = *thread.process->disposition;
  if (thread.syscall == Syscall::Sigaction && thread.arguments[0] == SIGTRAP && disposition) {
    onTrapAction(thread, *disposition, is64Bit);
    const bool othersMayTrap = thread.process->threads.size() > 1 && !thread.space().isQuiet;
    if (thread.arguments[1] != 0 && othersMayTrap) tellOnce("unguarded", thread, kSetsTrapAction);
  }
  const bool isOfFaults = thread.arguments[0] == SIGSEGV || thread.arguments[0] == SIGBUS;
  if (thread.syscall == Syscall::Sigaction && isOfFaults && thread.arguments[1] != 0) noteFaultActions(thread);
  if (thread.syscall == Syscall::ArchPrctl && thread.arguments[0] == ARCH_SET_GS) thread.isHoused = false;
  if (thread.syscall == Syscall::Setuid) followUserOf(thread.tid());
  std::optional<Residence>& residence = thread.space().residence;
  if (residence && (thread.syscall == Syscall::Remap || thread.syscall == Syscall::Mmap)) residence->changeEpoch();
  if (thread.process->phase != Phase::Running || !thread.process->firesProbes || !mapsModule(thread, result)) return;
  if (thread.syscall == Syscall::Mmap) thread.loaderCalls = kMostLoaderCalls;
  followMappings(thread);
}

void Tracer::onCallEnded(Thread& thread) {
  Space& space = thread.space();
  thread.awaitsCall = false;
  if (thread.setxidCalls > 0) thread.setxidCalls--;
  const bool wasLoading = thread.loaderCalls > 0;
  if (wasLoading) thread.loaderCalls = thread.syscall == Syscall::Close ? 0 : thread.loaderCalls - 1;
  space.watchedCalls++;
  if (thread.process->phase != Phase::Running || thread.process->borrowsSpace || thread.loaderCalls > 0) return;
  const bool isDue = space.watchedCalls >= kCallsBeforeAgent && !std::exchange(space.wasDue, true);
  if (wasLoading || isDue) choosePace(thread, isDue);
}

// Whether the call that is ending may have changed where the module is.
bool Tracer::mapsModule(const Thread& thread, uint64_t result) const {
  const auto& [address, length, protection, flags, fd, offset] = thread.arguments;
  if (thread.syscall == Syscall::Remap) {
    return thread.space().overlapsModule(address, length) || thread.space().overlapsModule(result, length);
  }
  if (thread.syscall != Syscall::Mmap) return false;
  if (thread.space().overlapsModule(result, length)) return true;
  if ((flags & MAP_ANONYMOUS) != 0) return false;
  struct stat status {};
  if ((protection & PROT_EXEC) != 0 || stat(descriptorPath(thread, static_cast<int>(fd)).c_str(), &status) != 0)
    return true;
  return std::ranges::any_of(session_.plan().modules,
                             [&](const Module& each) { return each.file.inode == status.st_ino; });
}

// Such a program runs with its privileges and without probes. If the exec fails, the guard looks after the thread.
bool Tracer::releaseForPrivileges(Thread& thread) {
  if (!wouldLosePrivileges(thread, executedFile(thread))) return false;
  Process& process = *thread.process;
  const bool isAlone = process.threads.size() == 1;
  if (process.firesProbes || !isAlone) session_.tell(isAlone ? "privileged" : "unprivileged", process.pid);
  if (!isAlone) return false;
  if (!process.borrowsSpace) process.space->close();
  takeOutJumps(*process.space, &thread);
  if (!process.borrowsSpace) takeOutHooks(*process.space, &thread);
  release(thread);
  return true;
}

void Tracer::onNewImage(Thread& thread) {
  Process& process = *thread.process;
  thread.hasNewImage = false;
  // An ignored signal stays so across exec, but the kernel saw the guard's handler.
  if (thread.ignoredTrapBeforeExec && mayInject(thread)) {
    Injector(thread).setTrapAction({guard::Action::kIgnore, 0, 0, 0});
  }
  if (process.phase != Phase::Running) return;
  // An inserted program hears of the process again if the new program runs its module.
  if (process.firesProbes && (user_ || givesWayToProgram(thread))) process.firesProbes = false;
  if (!process.firesProbes) return leave(process);
  if (!process.space->isAccessible()) session_.tell("unreadable", process.pid);
  followMappings(thread);
}
