// What the tracer knows of the threads and processes that it traces.
#pragma once

#include <array>
#include <bitset>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "../os/syscall_kinds.h"
#include "../patches/fallback_code.h"
#include "space.h"

struct Thread;

// While a process joins or leaves, each of its threads is parked at a PTRACE_EVENT_STOP, until all are.
enum class Phase : uint8_t { Joining, Running, Leaving };

// The target's own action for SIGTRAP, while the fallback trap handler stands in its place.
using Disposition = std::optional<fallback::Action>;

struct Process {
  pid_t pid = 0;
  Phase phase = Phase::Running;
  std::shared_ptr<Space> space;
  std::shared_ptr<Disposition> disposition = std::make_shared<Disposition>();
  std::vector<Thread*> threads;
  // A child of a `--pid` run with no `--children` fires no probes.
  // It is traced for as long as it has its parent's breakpoints.
  bool firesProbes = true;
  // It shares its parent's memory, as the child of a vfork does.
  bool borrowsSpace = false;
  // It ignores SIGSEGV or SIGBUS. A fault in the agent would make the kernel reset that action.
  bool ignoresFaults = false;
  // In a quiet process, the actions for SIGSEGV and SIGBUS that are not the default.
  std::map<int, fallback::Action> faultActions;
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

// A signal came while the thread was in a trampoline, and we moved it to `apparent` for the signal's handler.
struct Diversion {
  ApparentPosition apparent;
  uint64_t sp;
};

// What a handler's `delay` has left for a thread: see control/delays.h.
struct Delay {
  struct Suspended {
    Deadline until;
    // The stack pointer at the start of the signal's handler.
    uint64_t handlerSp;
  };

  // The thread runs none of its own code before this.
  std::optional<Deadline> until;
  // These go on when a signal's handler returns.
  std::vector<Suspended> suspended;
  bool isHeld = false;
  // It may run as far as the signal that it has pending.
  bool takesSignal = false;
  uint64_t spBeforeSignal = 0;
};

struct Thread : Tracee {
  Thread(pid_t tid, std::shared_ptr<Process> owner, ThreadEntry* entry)
      : Tracee(tid), process(std::move(owner)), entry(entry) {}

  Space& space() const { return *process->space; }
  bool isWatching() const { return watching != WatchedAddresses{}; }
  // Whether the thread must stop at its system calls.
  bool isWatched() const {
    // The hooks report nothing for a thread with no block. If it fires no probes, only its exec matters, and only to a
    // tracer that is not root.
    const bool missesHooks =
        space().agentMapping && (!isStateAssigned || (block == 0 && (process->firesProbes || geteuid() != 0)));
    return !space().isQuiet || awaitsCall || loaderCalls > 0 || setxidCalls > 0 || missesHooks ||
           !delay.suspended.empty();
  }

  std::shared_ptr<Process> process;
  ThreadEntry* entry;
  // A trap or fault of ours in a thread that blocks its signal would make the kernel unblock it and reset its handler.
  // So while the thread runs its own code, such signals are hidden: out of its mask. In the kernel it has them back.
  uint64_t hiddenSignals = 0;
  // The signals of that kind that are in its real mask now.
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
  // Set when it is resumed with a SIGTRAP: the target's own handler, to which we move it from the fallback one.
  uint64_t trapHandler = 0;
  Syscall syscall = Syscall::Other;
  std::array<uint64_t, 6> arguments{};
  WatchedAddresses watching{};
  std::vector<Diversion> diversions;
  // The address and stack pointer of a hit whose handlers ran, but whose instruction a signal put off.
  std::pair<uint64_t, uint64_t> servedHit;
  // Frames are by place and stack pointer, and scopes by place. A thread that has a block keeps both there instead.
  std::map<std::pair<uint64_t, uint64_t>, vm::Frame> frames;
  std::map<uint64_t, vm::Scope> scopes;
  uint64_t errnoAddress = 0;
  Delay delay;
  // It had stopped for this signal while it held a lock. We ran it to the end of that hit, and still owe it the signal.
  std::optional<siginfo_t> postponedSignal;
  // The number of its block in the AgentMapping, or 0.
  uint32_t block = 0;
  // We have given it a block and set its gs base, or found that we cannot.
  bool isStateAssigned = false;
  // What we last wrote to its block.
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
  // It had a fault pending when we set that signal's action, so we cannot tell whether its fault reset the action.
  bool faultedBeforeRepair = false;
  // How often recovery has let it run for a moment.
  unsigned settlingMoments = 0;
};
