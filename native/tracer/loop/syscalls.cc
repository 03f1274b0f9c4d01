#include "syscalls.h"

#include <asm/prctl.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <climits>

#include "../control/delays.h"
#include "../control/fault_actions.h"
#include "../inject/fallback_handler.h"
#include "signals.h"
#include "untraceable.h"

namespace {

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

// After an rt_sigaction for SIGTRAP: the target must read back its own action and not ours, and the fallback trap
// handler replaces the one that it has set.
void onTrapAction(Thread& thread, const fallback::Action& before, bool is64Bit) {
  const std::vector<uint8_t> bytes = encodeAction(before, is64Bit);
  if (thread.arguments[2] != 0) thread.space().write(thread.arguments[2], bytes.data(), bytes.size());
  if (thread.arguments[1] == 0) return;
  thread.process->disposition->reset();
  if (thread.space().isQuiet) return;
  // No need to ask `mayInject`: the thread has just made this very call, so its seccomp filters allow it.
  Injector injector(thread);
  fallback::install(thread, injector);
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

void Syscalls::onSyscall(Thread& thread) {
  const auto info = thread.get<__ptrace_syscall_info>(PTRACE_GET_SYSCALL_INFO, sizeof(__ptrace_syscall_info));
  const bool is64Bit = info.arch == AUDIT_ARCH_X86_64;
  if (info.op == PTRACE_SYSCALL_INFO_ENTRY) {
    thread.syscall = classifySyscall(info.entry.nr, is64Bit);
    std::ranges::transform(info.entry.args, thread.arguments.begin(),
                           [&](uint64_t argument) { return is64Bit ? argument : static_cast<uint32_t>(argument); });
    fallback::revealMask(thread);
    thread.isInKernel = true;
    thread.entry->isForking = makesChild(thread.syscall);
    if (thread.syscall == Syscall::Sigreturn) delays::onSigreturn(thread, info.stack_pointer);
    if (addsFilter(thread.syscall, thread.arguments[0])) {
      const bool hasSyncFlag = (thread.arguments[1] & SECCOMP_FILTER_FLAG_TSYNC) != 0;
      slowPath_.onFilterEntry(thread, thread.syscall == Syscall::Seccomp && hasSyncFlag);
    }
    if (startsUntracedChild(thread, is64Bit) && !traceChildAnyway(thread)) notices_.tellOnce("untraced", thread, 0);
    const bool isExec = thread.syscall == Syscall::Execve || thread.syscall == Syscall::Execveat;
    if (!isExec || !releaseForPrivileges(thread)) resumer_.resume(thread);
    return;
  }
  if (addsFilter(thread.syscall, thread.arguments[0])) slowPath_.onFilterExit(thread);
  if (startsUntracedChild(thread, is64Bit)) thread.poke(offsetof(Registers, rdi), thread.arguments[0]);
  if (thread.hasNewImage) {
    onNewImage(thread);
  } else if (thread.syscall == Syscall::Sigreturn) {
    returnToTrampoline(thread);
  } else if (is64Bit && (thread.syscall == Syscall::Mlockall || thread.syscall == Syscall::Prlimit)) {
    limits_.onLimitCall(thread, -static_cast<int>(info.exit.rval));
  } else if (info.exit.is_error == 0) {
    onSyscallExit(thread, is64Bit ? info.exit.rval : static_cast<uint32_t>(info.exit.rval), is64Bit);
  }
  onCallEnded(thread);
  thread.syscall = Syscall::Other;
  // Our interrupt has made the call fail with EINTR. It can be restarted only from a PTRACE_EVENT_STOP, so request one.
  if (std::exchange(thread.wasHeld, false) && info.exit.rval == -EINTR) thread.interrupt();
  resumer_.resumeOwnCode(thread);
}

void Syscalls::onSyscallExit(Thread& thread, uint64_t result, bool is64Bit) {
  const Disposition disposition = *thread.process->disposition;
  if (thread.syscall == Syscall::Sigaction && thread.arguments[0] == SIGTRAP && disposition) {
    onTrapAction(thread, *disposition, is64Bit);
    const bool othersMayTrap = thread.process->threads.size() > 1 && !thread.space().isQuiet;
    if (thread.arguments[1] != 0 && othersMayTrap) notices_.tellOnce("unguarded", thread, kSetsTrapAction);
  }
  const bool isOfFaults = thread.arguments[0] == SIGSEGV || thread.arguments[0] == SIGBUS;
  if (thread.syscall == Syscall::Sigaction && isOfFaults && thread.arguments[1] != 0)
    noteFaultActions(threads_, thread);
  if (thread.syscall == Syscall::ArchPrctl && thread.arguments[0] == ARCH_SET_GS) thread.isStateAssigned = false;
  if (thread.syscall == Syscall::Setuid) leaving_.startIfUserChanged(thread.tid());
  std::optional<AgentMapping>& agentMapping = thread.space().agentMapping;
  if (agentMapping && (thread.syscall == Syscall::Remap || thread.syscall == Syscall::Mmap))
    agentMapping->changeEpoch();
  if (thread.process->phase != Phase::Running || !thread.process->firesProbes || !mapsModule(thread, result)) return;
  if (thread.syscall == Syscall::Mmap) thread.loaderCalls = kMostLoaderCalls;
  modules_.followMappings(thread);
}

void Syscalls::onCallEnded(Thread& thread) {
  Space& space = thread.space();
  thread.awaitsCall = false;
  if (thread.setxidCalls > 0) thread.setxidCalls--;
  const bool wasLoading = thread.loaderCalls > 0;
  if (wasLoading) thread.loaderCalls = thread.syscall == Syscall::Close ? 0 : thread.loaderCalls - 1;
  space.watchedCalls++;
  if (thread.process->phase != Phase::Running || thread.process->borrowsSpace || thread.loaderCalls > 0) return;
  const bool isDue = space.watchedCalls >= kCallsBeforeAgent && !std::exchange(space.wasDue, true);
  if (wasLoading || isDue) modules_.tryGoingQuiet(thread, isDue);
}

// Whether the call that is ending may have changed where the module is.
bool Syscalls::mapsModule(const Thread& thread, uint64_t result) const {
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

// Detaches before the exec of a privileged program, which then runs with its privileges and without probes. If the exec
// fails, the fallback trap handler deals with any breakpoint that is left.
bool Syscalls::releaseForPrivileges(Thread& thread) {
  if (!wouldLosePrivileges(thread, executedFile(thread))) return false;
  Process& process = *thread.process;
  const bool isAlone = process.threads.size() == 1;
  if (process.firesProbes || !isAlone) session_.tell(isAlone ? "privileged" : "unprivileged", process.pid);
  if (!isAlone) return false;
  if (!process.borrowsSpace) process.space->close();
  takeOutJumps(threads_, *process.space, &thread);
  if (!process.borrowsSpace) takeOutHooks(threads_, *process.space, &thread);
  leaving_.release(thread);
  return true;
}

void Syscalls::onNewImage(Thread& thread) {
  Process& process = *thread.process;
  thread.hasNewImage = false;
  // An ignored SIGTRAP should stay ignored across exec, but the kernel saw our handler, and reset it to the default.
  if (thread.ignoredTrapBeforeExec && mayInject(thread)) {
    Injector(thread).setTrapAction({fallback::Action::kIgnore, 0, 0, 0});
  }
  if (process.phase != Phase::Running) return;
  // An inserted program leaves at each exec. The daemon has the process joined again if the new program runs a probed
  // module.
  if (process.firesProbes && (mode_.user || givesWayToProgram(thread))) process.firesProbes = false;
  if (!process.firesProbes) return leaving_.start(process);
  if (!process.space->isAccessible()) session_.tell("unreadable", process.pid);
  modules_.followMappings(thread);
}

// For a process that has just started a new program. Says whether it is to be let go.
bool Syscalls::givesWayToProgram(const Thread& thread) {
  if (!mayUsePtrace(thread)) return false;
  const bool givesWay = session_.plan().givesWayToTracers;
  notices_.tellOnce(givesWay ? "gave-way" : "in-the-way", thread, 0);
  return givesWay;
}
