#include "own_filters.h"

#include <linux/capability.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <map>
#include <tuple>

#include "../os/procfs.h"
#include "../os/tracee.h"

namespace seccomp {
namespace {

constexpr size_t kMostRememberedTrials = 1024;

using Values = std::array<uint64_t, 6>;

// Before Linux 5.9 there is no count, which reads as 0.
bool hasOurCount(pid_t task) {
  static const uint64_t ours = procfs::statusNumber(getpid(), "Seccomp_filters");
  return ours != 0 && procfs::statusNumber(task, "Seccomp_filters") == ours;
}

pid_t parentOf(pid_t task) { return static_cast<pid_t>(procfs::statusNumber(task, "PPid")); }

// The task's process, its parent, and so on upwards.
std::vector<pid_t> ancestryOf(pid_t task) {
  std::vector<pid_t> line;
  for (auto pid = static_cast<pid_t>(procfs::statusNumber(task, "Tgid")); pid != 0; pid = parentOf(pid)) {
    line.push_back(pid);
  }
  return line;
}

// Filters are inherited and never removed, so a descendant with no more of them has the same ones. The ancestor must
// have been born with them: a shell can start the target, and only then exec something that installs a filter.
// For a command that we started, the ancestor is the tracer.
bool sharesFilteredAncestor(pid_t task) {
  const std::vector<pid_t> ours = ancestryOf(getpid());
  const std::vector<pid_t> its = ancestryOf(task);
  const auto common = std::ranges::find_first_of(its, ours);
  return common != its.end() && hasOurCount(*common) && hasOurCount(parentOf(*common));
}

// Installing a filter takes no_new_privs, which cannot be unset, or CAP_SYS_ADMIN.
bool cannotAddFilters(pid_t task) {
  const bool mayBeAdmin = hasAdminCapability(task, "CapBnd") || hasAdminCapability(task, "CapPrm");
  return !mayBeAdmin && procfs::statusNumber(task, "NoNewPrivs") == 0;
}

// A container's runtime gives its profile to the first process and to each that joins it, as by `docker exec`.
bool sharesContainerProfile(pid_t task) {
  const auto isShared = [&](const char* kind) { return procfs::sharesNamespace(task, kind); };
  return hasOurCount(1) && std::ranges::all_of(std::array{1, getpid(), task}, cannotAddFilters) &&
         std::ranges::all_of(std::array{"pid", "mnt", "user"}, isShared);
}

[[noreturn]] void make32BitCall(int number, const Values& values) {
  asm volatile("mov %k6, %%ebp; int $0x80; ud2" ::"a"(number), "b"(values[0]), "c"(values[1]), "d"(values[2]),
               "S"(values[3]), "D"(values[4]), "r"(values[5]));
  __builtin_unreachable();
}

// Every refusal by an inherited filter outranks SECCOMP_RET_TRACE, so only an allowed call gives that stop.
[[noreturn]] void becomeTrial(const Call& call, const Values& values) {
  sock_filter traceAll = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRACE);
  const sock_fprog program{1, &traceAll};
  const bool isReady = prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && ptrace(PTRACE_TRACEME, 0, 0, 0) == 0 &&
                       raise(SIGSTOP) == 0 && prctl(PR_SET_DUMPABLE, 0) == 0 &&
                       prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
                       prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
  if (!isReady) _exit(1);
  if (call.architecture == AUDIT_ARCH_I386) make32BitCall(call.number, values);
  syscall(call.number, values[0], values[1], values[2], values[3], values[4], values[5]);
  __builtin_trap();
}

bool passesTrial(const Call& call, const Values& values) {
  const pid_t pid = fork();
  if (pid < 0) return false;
  if (pid == 0) becomeTrial(call, values);
  int status = 0;
  const auto stops = [&] { return TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)) == pid && WIFSTOPPED(status); };
  if (!stops()) return false;
  const Tracee child(pid);
  child.attempt(PTRACE_SETOPTIONS, 0, PTRACE_O_TRACESECCOMP | PTRACE_O_EXITKILL);
  child.attempt(PTRACE_CONT, 0, 0);
  if (!stops()) return false;
  const bool isAllowed = status >> 16 == PTRACE_EVENT_SECCOMP;
  kill(pid, SIGKILL);
  while (stops()) continue;
  return isAllowed;
}

bool isAllowedWith(const Call& call, uint64_t forUnknown) {
  static std::map<std::tuple<uint32_t, int, Values>, bool> results;
  Values values{};
  std::ranges::transform(call.arguments, values.begin(), [&](const auto& each) { return each.value_or(forUnknown); });
  if (results.size() == kMostRememberedTrials) results.clear();
  const auto [result, isNew] = results.try_emplace({call.architecture, call.number, values});
  if (isNew) result->second = passesTrial(call, values);
  return result->second;
}

}  // namespace

bool hasAdminCapability(pid_t task, const char* set) {
  return (strtoull(procfs::statusField(task, set).c_str(), nullptr, 16) >> CAP_SYS_ADMIN & 1) != 0;
}

bool hasOurFilters(pid_t task) {
  return hasOurCount(task) && (sharesFilteredAncestor(task) || sharesContainerProfile(task));
}

bool ourFiltersAllow(const Call& call) {
  const uint64_t allOnes = call.architecture == AUDIT_ARCH_I386 ? UINT32_MAX : UINT64_MAX;
  return isAllowedWith(call, 0) && isAllowedWith(call, allOnes);
}

}  // namespace seccomp
