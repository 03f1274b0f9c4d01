// Follows a tree of processes through ptrace. docs/process-engine.md says how the parts fit.
#pragma once

#include <set>
#include <unordered_map>

#include "doorbell.h"
#include "flight.h"
#include "thread.h"

class Detour;

// Our own processes have it, and are never probed.
constexpr const char* kOwnName = "dprobes";

// waitid always gives the first stopped thread of its list, so after this many events the others get a turn.
constexpr size_t kEventsBetweenRounds = 16;

// A process that has changed its user, on its way to that user's Tracer. Its threads are traced and stopped.
struct Handover {
  pid_t pid;
  uid_t user;
  bool hasRefusedCall;
  std::vector<pid_t> threads;
};

class Tracer {
 public:
  explicit Tracer(const Session& session) : session_(session), flight_(session) {}

  // One of these comes before `run`.
  void launch(int gate);
  void attach(pid_t pid, bool withChildren);
  // Cleans up after a tracer that died. The first half can be done while that one is held at its exit.
  void disarmLeftovers(pid_t dyingTracer);
  void recover();
  // The same with no plan or roster, after a whole run was killed. The first process is joined whatever it shows.
  void clean(const std::vector<pid_t>& pids);
  // Until no process is traced. It leaves them all when the command ends, or once `mustStop` is set.
  void run(const volatile sig_atomic_t& mustStop);

  // For an inserted program, `serve` and the loop of serving.cc take the place of all those.
  void serve(uid_t user, std::function<void(const Handover&)> onHandover);
  void join(pid_t pid);
  void takeOver(const Handover& handover);
  void followUserOf(pid_t tid);
  void followUsers();
  void letGo(pid_t pid);
  void leaveAll();
  void handle(const Event& event);
  void serveRequests();
  void serveWaitingThreadsInTurn();
  void flushRecorders() { flight_.flushAll(); }
  void takeOutRetired() { retire(nullptr); }
  bool has(pid_t tid) const { return threads_.contains(tid); }
  bool hasThreads() const { return !threads_.empty(); }
  bool isSettling() const;

 private:
  // users.cc
  void handOver(Process& process);
  bool turnsAway(Process& process);

  // events.cc
  void startListening();
  void dispatch(Thread& thread, const Event& event);
  void serveWaitingThreads();
  void onEnd(const Event& event);
  void onStop(Thread& thread, const Event& event);
  void onClone(Thread& parent);
  void addChild(Thread& parent, pid_t tid, uint64_t flags);
  void addUnannouncedChild(Thread& parent);
  void onExec(const Event& event);
  void goOn(Thread& thread);
  void resume(Thread& thread, int signal = 0);
  void holdOthers(const Space& space, const Thread* stopped, bool evenInKernel = false);
  void advanceIfParked(const std::shared_ptr<Process>& process);
  Thread& addThread(pid_t tid, const std::shared_ptr<Process>& process);
  pid_t otherUserOfSpace(const Thread& thread) const;
  void forget(Thread& thread);
  std::shared_ptr<Process> newProcess(pid_t pid, Phase phase);

  // joining.cc
  int seizeThreads(const std::shared_ptr<Process>& process);
  void finishJoining(const std::shared_ptr<Process>& process);
  void joinChildrenOf(const Process& parent);

  // recovery.cc
  std::shared_ptr<Process> disarmProcess(pid_t pid);
  void seizeDisarmed();
  bool letSettle(Thread& thread, const Registers& registers);
  void adoptLeftovers(Process& process);
  void restoreSignals(Thread& thread);

  // loading.cc
  void followMappings(Thread& thread, bool hasRun = false);
  bool modulesStayPut(const Thread& thread) const;

  // pace.cc
  void choosePace(Thread& thread, bool isDue = false);
  void placeHooks(Thread& thread, const procfs::Mappings& mappings);
  void takeOutHooks(Space& space, const Thread* stopped);
  void takeSlowPath(Thread& thread, SlowPath why);
  void takeSlowPath(Thread& thread, Obstacle why);
  void tellOnce(const std::string& what, const Thread& thread, int cause);
  void becomeWatchful(Thread& thread);
  void ensureGuard(Thread& thread);
  void dropGuard(Thread& thread);
  void checkFilter(Thread& thread);
  void prepareForCall(Thread& thread, const Registers& registers);
  void onFilterEntry(Thread& thread, bool isForAllThreads);
  void onFilterExit(Thread& thread);

  // faults.cc
  void noteFaultActions(Thread& thread);

  // housing.cc
  Obstacle installAgent(Thread& thread);
  Obstacle shareVariables(Thread& thread, Residence& residence);
  void placeJumps(Thread& thread, bool hasRun);
  void takeOutJumps(Space& space, const Thread* stopped);
  void useBreakpoints(Thread& thread);
  void house(Thread& thread, Residence& residence);
  void prepareAgent(Thread& thread);
  void inheritHouse(Thread& child, const Thread& parent);
  agent::Identity identityOf(const Thread& thread) const;
  void stopWriting(const Thread& thread) const;

  // jumps.cc
  void onAgentTrap(Thread& thread, Registers& registers);
  bool takeFault(Thread& thread, Registers& registers, int signal);
  void fallBack(Thread& thread, Registers& registers);
  void prepareForTraps(Thread& thread);
  bool finishHit(Thread& thread, Registers& registers, Detour& detour);
  bool tryLeavingJump(Thread& thread, Registers& registers);
  void finishJumpBefore(const siginfo_t& signal, Thread& thread, Registers& registers);
  void finishHitBeforeLeaving(Thread& thread, Registers& registers);

  // memory_limits.cc
  void respectLimits(Thread& thread, bool wantsAllLocked = false);
  void takeOutRing(Thread& thread, Residence& residence);
  void tellCrowding(const std::string& what, const Thread& thread, const Residence& residence);
  void onMemoryLimitCall(Thread& thread, int error);

  // other_tracers.cc
  bool givesWayToProgram(const Thread& thread);

  // lock_holders.cc
  void runLockHolder(pid_t holder, pid_t waiter = 0);
  void finishHitOfHolder(Thread& holder, const Event& event);

  // services.cc
  void answerDoorbell();
  void serve(Thread& thread, Registers& registers);
  vm::Wide answer(const agent::Request& request, Thread& thread, Registers& registers);

  // leaving.cc
  void leave(Process& process);
  void finishLeaving(Process& process);
  void closeLists(const Process& process) const;
  void removeOurMemory(Process& process);
  void release(Thread& thread);

  // syscalls.cc
  void onSyscall(Thread& thread);
  void onSyscallExit(Thread& thread, uint64_t result, bool is64Bit);
  void onCallEnded(Thread& thread);
  bool mapsModule(const Thread& thread, uint64_t result) const;
  bool releaseForPrivileges(Thread& thread);
  void onNewImage(Thread& thread);

  // signals.cc
  void onSignal(Thread& thread, int signal);
  void deliver(Thread& thread, Registers& registers, siginfo_t& info);
  void dieOfTrap(Thread& thread, Registers& registers, siginfo_t& info);

  // hits.cc
  bool takeTrap(Thread& thread, Registers& registers, const siginfo_t& info);
  void onBreakpoint(Thread& thread, Registers& registers, const Breakpoint& breakpoint);
  bool runHandlers(Thread& thread, Registers& registers, const SiteList& sites, uint64_t bias);
  void useFacility(vm::Facility facility, Thread& thread, Registers& registers);
  void retire(const Thread* stopped);
  bool takeOutRetiredJumps(const Thread* stopped);
  void dumpCore(Thread& thread, const Registers& registers);

  // watchpoints.cc
  void onWatchpoints(Thread& thread);
  void setWatchpoints(Thread& thread);
  void spreadWatchpoints(Thread& thread);

  // stepping.cc
  void stepInPlace(Thread& thread, const Registers& registers, const Breakpoint& breakpoint);
  void finishSlotBefore(const siginfo_t& signal, Thread& thread, Registers& registers);

  const Session& session_;
  Flight flight_;
  std::unordered_map<pid_t, std::unique_ptr<Thread>> threads_;
  // New threads that stopped before their parents told of them, whichever Tracer has those.
  static inline std::map<pid_t, Event> unannounced_;
  // Set if it serves an inserted program.
  std::optional<uid_t> user_;
  std::function<void(const Handover&)> onHandover_;
  size_t turnsSinceRound_ = 0;
  std::vector<RosterEntry*> freeRosterEntries_;
  // For the threads that the roster has no room for, and for all while we clean up by it.
  RosterEntry spareRosterEntry_{};
  bool followsChildren_ = false;
  bool isAttaching_ = false;
  bool isLeavingAll_ = false;
  bool isRecovering_ = false;
  bool isCleaning_ = false;
  std::map<pid_t, std::shared_ptr<Process>> recovered_;
  std::vector<std::shared_ptr<Process>> unseized_;
  // The roster as the dead tracer left it, by thread.
  std::map<pid_t, RosterEntry> lastEntries_;
  // The threads that are waiting while we run a lock's holder for them.
  std::vector<pid_t> lockWaiters_;
  // The user ids, as `status` lists them, of the processes that the data area is mapped into.
  std::string dataAreaUser_;
  std::set<std::pair<std::string, int>> toldSlowPaths_;
  // Null while we clean up after a dead tracer.
  std::unique_ptr<Doorbell> doorbell_;
};

// A system call that fails with EINTR when it is interrupted, as epoll_wait does, would not have noticed a stop of ours
// or an ignored signal. This makes it start again unless a handler runs.
void restartIfInterrupted(const Thread& thread, Registers& registers);
// After a signal or its handler: a thread that was taken out of a slot goes back, and so does not hit the probe twice.
void returnToSlot(Thread& thread);
void onSignalDelivered(Thread& thread);
void clearWatchpoints(const Thread& thread);
// Gives the thread its own mask, debug registers and gs base back.
void restoreThread(Thread& thread);
// Only once a command has been started, which must not inherit this.
void raiseDescriptorLimit();
// Whose session a thread of an inserted program belongs in.
uid_t userOf(pid_t tid);
// What keeps all jumps out of a process that has no probes yet.
Obstacle obstacleAtJoining(const Thread& thread);
bool mayUsePtrace(const Thread& thread);
void takeTagAway(const Thread& thread);
// Tells the thread's agent what is safe for it.
void updateRights(Thread& thread);
// The kernel withholds a program's privileges while an ordinary user traces it.
bool wouldLosePrivileges(const Thread& thread, const std::string& file);
// 0 if it cannot.
uint64_t mapCodeNear(Thread& thread, uint64_t near, uint64_t size);
// For a fault at an access that the agent makes for a handler. The thread may be left at another kind of stop.
bool failAccess(Thread& thread, Registers& registers, int signal);

// jumps.cc
Stage stageOf(const Thread& thread, const Registers& registers);
bool isAgentTrap(const Thread& thread, const Registers& registers);
// In the slot that called the agent, if the thread is in the agent.
Registers outsideAgent(const Thread& thread, const Registers& registers);
// In the target's own code, even if the thread is in the agent or in a slot.
Registers asTargetSees(const Thread& thread, const Registers& actual);
// Moves a thread that is in a hook to its own code: back to the hook's start, or past the call if it has been made.
// Says whether it was in one.
bool leaveHook(Thread& thread, Registers& registers);
// For a thread that we take out of the agent.
void freeBlock(const Thread& thread);
