// What the tracer knows of the threads and processes that it traces.
#pragma once

#include <array>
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
  // A child of a `--pid` run fires no probes. It is traced for as long as it has its parent's breakpoints.
  bool firesProbes = true;
  // As the child of a vfork does.
  bool borrowsSpace = false;
  // The thread that ran `exit 1`.
  pid_t stopsIn = 0;
};

// A trap in a thread that blocks SIGTRAP would make the kernel unblock it and reset its handler. So while such a thread
// runs its own code, the bit is hidden: out of its mask. Whenever it enters the kernel, the bit is back.
enum class TrapMask : uint8_t { Unblocked, Blocked, Hidden };

enum class Syscall : uint8_t {
  Other,
  Mmap,
  Remap,
  Sigaction,
  Sigreturn,
  Execve,
  Execveat,
  Clone,
  Clone3,
  Vfork,
  Close,
};

Syscall classifySyscall(uint64_t number, bool is64Bit);

// A signal came while the thread was in a slot, and its handler was shown `apparent`.
struct Diversion {
  Apparent apparent;
  uint64_t sp;
};

struct Frame {
  vm::Saved saved;
  // Tells a frame that longjmp left behind from that of a later call at the same depth.
  uint64_t returnAddress;
};

struct Watching {
  uint64_t bias = 0;
  // A bit for each debug register.
  unsigned enabled = 0;
  bool operator==(const Watching&) const = default;
};

struct Thread : Tracee {
  Thread(pid_t tid, std::shared_ptr<Process> owner, RosterEntry* entry)
      : Tracee(tid), process(std::move(owner)), rosterEntry(entry) {}

  Space& space() const { return *process->space; }

  std::shared_ptr<Process> process;
  RosterEntry* rosterEntry;
  TrapMask trapMask = TrapMask::Unblocked;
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
  Watching watching;
  std::vector<Diversion> diversions;
  // The address and stack pointer of a hit whose handlers ran, but whose instruction a signal put off.
  std::pair<uint64_t, uint64_t> servedHit;
  // By place and stack pointer.
  std::map<std::pair<uint32_t, uint64_t>, Frame> frames;
};
