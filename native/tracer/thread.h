// What the tracer knows of the threads and processes that it traces.
#pragma once

#include <array>
#include <bitset>
#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "guard_code.h"
#include "space.h"
#include "tracee.h"

struct Thread;

// While a process joins or leaves, each of its threads is parked at a PTRACE_EVENT_STOP, until all are.
enum class Phase : uint8_t { Joining, Running, Leaving };

// The target's own action for SIGTRAP, while the guard stands in its place.
using Disposition = std::optional<guard::Action>;

struct Process {
  pid_t pid = 0;
  Phase phase = Phase::Running;
  std::shared_ptr<Space> space;
  std::shared_ptr<Disposition> disposition = std::make_shared<Disposition>();
  std::vector<Thread*> threads;
  // A child of a `--pid` run with no `--children` fires no probes.
  // It is traced for as long as it has its parent's breakpoints.
  bool firesProbes = true;
  // As the child of a vfork does.
  bool borrowsSpace = false;
  // It ignores one of kMemoryFaults, and a fault in the agent would end that.
  bool ignoresFaults = false;
  // In a quiet process, those of kMemoryFaults' actions that are not the default.
  std::map<int, guard::Action> faultActions;
  bool knowsFaultActions = false;
  // The number of its threads that are giving a seccomp filter to all the others.
  unsigned threadsSharingFilters = 0;
  // A call that we injected did not run, so we make no more.
  bool hasRefusedCall = false;
  bool hadFatalSignal = false;
  // The thread that ran `exit 1`.
  pid_t stopsIn = 0;
  // It is leaving for the session of this user.
  std::optional<uid_t> nextUser;
};

constexpr uint64_t kMemoryFaults = signalBit(SIGSEGV) | signalBit(SIGBUS);

enum class Syscall : uint8_t {
  Other,
  Mmap,
  Remap,
  Sigaction,
  Sigreturn,
  Execve,
  Execveat,
  Fork,
  Clone,
  Clone3,
  Vfork,
  Close,
  Prctl,
  Seccomp,
  ArchPrctl,
  Mlockall,
  Prlimit,
  Setuid,
};

Syscall classifySyscall(uint64_t number, bool is64Bit);
inline bool makesChild(Syscall syscall) {
  return syscall == Syscall::Fork || syscall == Syscall::Clone || syscall == Syscall::Clone3 ||
         syscall == Syscall::Vfork;
}
// Whether a call with that first argument gives its thread a seccomp filter.
bool addsFilter(Syscall syscall, uint64_t operation);

// A signal came while the thread was in a slot, and its handler was shown `apparent`.
struct Diversion {
  Apparent apparent;
  uint64_t sp;
};

struct Thread : Tracee {
  Thread(pid_t tid, std::shared_ptr<Process> owner, RosterEntry* entry)
      : Tracee(tid), process(std::move(owner)), rosterEntry(entry) {}

  Space& space() const { return *process->space; }
  bool isWatching() const { return watching != WatchedAddresses{}; }
  // It stops at its system calls.
  bool isWatched() const {
    // One with no block passes the hooks by. If it fires no probes, only its exec matters, and not to root.
    const bool missesHooks =
        space().residence && (!isHoused || (block == 0 && (process->firesProbes || geteuid() != 0)));
    return !space().isQuiet || awaitsCall || loaderCalls > 0 || setxidCalls > 0 || missesHooks;
  }

  std::shared_ptr<Process> process;
  RosterEntry* rosterEntry;
  // A trap or fault of ours in a thread that blocks its signal would make the kernel unblock it and reset its handler.
  // So while the thread runs its own code, such signals are hidden: out of its mask. In the kernel it has them back.
  uint64_t hiddenSignals = 0;
  // Those of them that are in its mask now.
  uint64_t blockedSignals = 0;
  bool isParked = false;
  bool isInGroupStop = false;
  // It will stop again before it runs any code of its own.
  bool isInKernel = false;
  // We stopped it for another thread's hit, and have not seen it leave a system call since.
  bool wasHeld = false;
  bool awaitsVforkChild = false;
  // Between an exec and the end of that system call.
  bool hasNewImage = false;
  bool ignoredTrapBeforeExec = false;
  // The signal that it was last resumed with, until the stop that follows.
  int deliveredSignal = 0;
  // Set with a SIGTRAP: where the target's disposition sends the thread, in place of the guard.
  uint64_t trapHandler = 0;
  Syscall syscall = Syscall::Other;
  std::array<uint64_t, 6> arguments{};
  WatchedAddresses watching{};
  std::vector<Diversion> diversions;
  // The address and stack pointer of a hit whose handlers ran, but whose instruction a signal put off.
  std::pair<uint64_t, uint64_t> servedHit;
  // By place and stack pointer, and by place. A thread that has a block keeps both there.
  std::map<std::pair<uint64_t, uint64_t>, vm::Frame> frames;
  std::map<uint64_t, vm::Scope> scopes;
  uint64_t errnoAddress = 0;
  // It had stopped for this signal while it held a lock, and is now stopped at the end of that hit.
  std::optional<siginfo_t> postponedSignal;
  // Its number in the space's Residence, or 0.
  uint32_t block = 0;
  // Its gs base has been seen to.
  bool isHoused = false;
  // As its block has it.
  std::optional<agent::Rights> rights;
  // By agent::Call: what its seccomp filters allow, once we have looked.
  std::optional<std::bitset<agent::kCallCount>> allowedCalls;
  bool sharesFilter = false;
  // Its agent waits for an answer.
  bool hasRung = false;
  // A hook has asked us to see its next system call.
  bool awaitsCall = false;
  // It has mapped a file's code, and is watched until it closes the file, or for this many more calls.
  unsigned loaderCalls = 0;
  // glibc has told it to change its ids, by a call that passes no hook. It is watched for this many more.
  unsigned setxidCalls = 0;
  // It had faulted already when we put back an action that another thread's fault had reset.
  bool faultedBeforeRepair = false;
  // How often it has been run on for a moment, after a tracer's death.
  unsigned settlingMoments = 0;
};
