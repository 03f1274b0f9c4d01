// Follows a tree of processes through ptrace. This class only owns the parts, and runs the loop over their events.
//
// A folder includes only from those below it in this list:
//   loop/     ptrace's events: system calls, signals, clones and execs; joining, and recovery
//   hits/     running handlers, sampling, and getting a thread past a breakpoint or out of a jump
//   control/  what goes into a process and comes out of it, and resuming its threads
//   inject/   making a stopped thread run calls and code of ours
//   target/   what we know of each thread, process and address space
//   session/  the plan, and the memory and socket that we share with the command
//   patches/  the code and tables that we write into targets
//   seccomp/  what a thread's filters allow
//   os/       ptrace, /proc and ELF
#pragma once

#include "loop/lock_holders.h"

// waitid always gives the first stopped thread of its list, so after this many events the others get a turn.
constexpr size_t kEventsBetweenRounds = 16;

class Tracer {
 public:
  explicit Tracer(const Session& session);
  Tracer(const Tracer&) = delete;
  Tracer& operator=(const Tracer&) = delete;

  // `launch`, `attach`, `recover` or `clean` comes before `run`.
  void launch(int gate);
  void attach(pid_t pid, bool withChildren);
  // The first half of `recover`, which can be done while the dead tracer is held at its exit.
  void disarmLeftovers(pid_t dyingTracer);
  void recover();
  // Recovers with no plan or thread table, after a whole run was killed.
  void clean(const std::vector<pid_t>& pids);
  // Returns when no process is traced. It leaves them all when the command ends, or once `mustStop` is set.
  void run(const volatile sig_atomic_t& mustStop);

  // For an inserted program, a Tracer has the processes of one user. `serve` starts it, and serving.cc has the loop.
  void serve(uid_t user, std::function<void(const Handover&)> onHandover);
  void join(pid_t pid) { joining_.join(pid); }
  void takeOver(const Handover& handover) { joining_.takeOver(handover); }
  void followUserOf(pid_t tid) { leaving_.startIfUserChanged(tid); }
  void followUsers();
  void detach(pid_t pid);
  void leaveAll() { joining_.leaveAll(); }
  void handle(const Event& event) { events_.handle(event); }
  void serveRequests() { requests_.checkDoorbell(); }
  void serveWaitingThreadsInTurn();
  Deadline checkDelays() { return delays_.check(); }
  void flushRecorders() { recorders_.flushAll(); }
  void takeOutRetired() { retirement_.takeOut(nullptr); }
  bool has(pid_t tid) const { return threads_.contains(tid); }
  bool hasThreads() const { return !threads_.empty(); }
  // Some process is joining, or changing its user.
  bool isSettling() const;

 private:
  void startListening();
  void serveWaitingThreads();

  const Session& session_;
  Mode mode_;
  bool isAttaching_ = false;
  size_t turnsSinceRound_ = 0;

  // Each part uses only those above it. The one way back is `AgentRequests::onLockWait`.
  FlightRecorders recorders_{session_};
  ThreadTable threads_{session_, mode_};
  Notices notices_{session_};
  SlowPath slowPath_{threads_, notices_};
  MemoryLimits limits_{session_, threads_, notices_};
  Patcher patcher_{session_, mode_, threads_, slowPath_, limits_};
  Modules modules_{session_, threads_, slowPath_, limits_, patcher_};
  Resumer resumer_{session_, threads_, slowPath_};
  Retirement retirement_{session_, threads_};
  Leaving leaving_{session_, mode_, threads_};
  Delays delays_{threads_};
  Handlers handlers_{session_, threads_, recorders_, notices_, retirement_, leaving_, delays_};
  Sampler sampler_{session_, threads_, recorders_, notices_, retirement_};
  AgentRequests requests_{session_, threads_, recorders_, slowPath_, retirement_, handlers_};
  JumpStops jumpStops_{session_, threads_, notices_, slowPath_, patcher_, resumer_, handlers_, requests_};
  Traps traps_{session_, threads_, resumer_, handlers_, jumpStops_};
  Signals signals_{threads_, slowPath_, resumer_, jumpStops_, traps_};
  Syscalls syscalls_{session_, mode_, threads_, notices_, slowPath_, limits_, modules_, resumer_, leaving_};
  Recovery recovery_{session_, mode_, threads_};
  Joining joining_{session_, mode_, threads_, modules_, resumer_, leaving_, recovery_};
  Events events_{session_,   mode_,    threads_,  recorders_, resumer_, leaving_, requests_,
                 jumpStops_, signals_, syscalls_, recovery_,  joining_, sampler_};
  LockHolders lockHolders_{session_, threads_, slowPath_, requests_, jumpStops_, events_};
};
