// The loop over ptrace's events, and the threads and processes that come and go.
#include <linux/sched.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <algorithm>

#include "detour.h"
#include "guard.h"
#include "tracer.h"

namespace {

constexpr std::chrono::milliseconds kGlance{100};

// glibc's SIGSETXID, whose handler makes the call after a getpid.
constexpr int kSetxidSignal = 33;
constexpr unsigned kSetxidCalls = 3;

uint64_t cloneFlags(const Thread& parent) {
  const Registers registers = parent.registers();
  const uint64_t argument = is64Bit(registers) ? registers.rdi : static_cast<uint32_t>(registers.rbx);
  switch (classifySyscall(registers.orig_rax, is64Bit(registers))) {
    case Syscall::Clone:
      return static_cast<uint32_t>(argument);
    case Syscall::Clone3:
      return parent.space().load<uint64_t>(argument);
    case Syscall::Vfork:
      return CLONE_VM | CLONE_VFORK;
    default:
      return 0;
  }
}

std::shared_ptr<Process> childProcess(const Process& parent, pid_t pid, uint64_t flags) {
  auto child = std::make_shared<Process>();
  child->pid = pid;
  child->firesProbes = parent.firesProbes;
  child->hasRefusedCall = parent.hasRefusedCall;
  child->ignoresFaults = parent.ignoresFaults;
  child->faultActions = parent.faultActions;
  child->knowsFaultActions = parent.knowsFaultActions;
  child->borrowsSpace = (flags & CLONE_VM) != 0;
  child->space = child->borrowsSpace ? parent.space : parent.space->forkedAs(pid);
  if ((flags & CLONE_SIGHAND) != 0) {
    child->disposition = parent.disposition;
  } else if ((flags & CLONE_CLEAR_SIGHAND) == 0 && child->space->guardPage != 0) {
    *child->disposition = *parent.disposition;
  }
  return child;
}

}  // namespace

void raiseDescriptorLimit() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

void Tracer::startListening() {
  if (!isRecovering_) doorbell_ = std::make_unique<Doorbell>(session_.board().doorbell);
  if (!session_.plan().areaLayout.empty()) session_.dataArea().onWait = [this](pid_t holder) { runLockHolder(holder); };
}

void Tracer::serveRequests() {
  if (!doorbell_ || !doorbell_->hasRung.exchange(false)) return;
  answerDoorbell();
  if (doorbell_->isTicking) doorbell_->isTicking = !takeOutRetiredJumps(nullptr);
}

// For every kEventsBetweenRounds events of all the Tracers.
void Tracer::serveWaitingThreadsInTurn() {
  if (++turnsSinceRound_ * kEventsBetweenRounds < threads_.size()) return;
  turnsSinceRound_ = 0;
  serveWaitingThreads();
}

void Tracer::run(const volatile sig_atomic_t& mustStop) {
  raiseDescriptorLimit();
  startListening();
  for (size_t events = 0; !threads_.empty();) {
    if (!isLeavingAll_ && !isRecovering_ && (mustStop != 0 || session_.commandHasEnded())) leaveAll();
    if (threads_.empty()) break;
    const auto isJoining = [](const auto& entry) { return entry.second->process->phase == Phase::Joining; };
    if (isAttaching_ && !isLeavingAll_ && std::ranges::none_of(threads_, isJoining)) {
      isAttaching_ = false;
      session_.tell("live");
    }
    serveRequests();
    if (const std::optional<Event> event = doorbell_ ? awaitAnyEvent(doorbell_->hasRung) : awaitAnyEvent()) {
      handle(*event);
    } else if (errno == ECHILD) {
      break;
    }
    if (++events >= std::max(kEventsBetweenRounds, threads_.size())) {
      events = 0;
      if (threads_.size() > 1) serveWaitingThreads();
    }
  }
  doorbell_.reset();
}

void Tracer::serveWaitingThreads() {
  std::vector<pid_t> tids;
  tids.reserve(threads_.size());
  for (const auto& [tid, thread] : threads_) tids.push_back(tid);
  for (const pid_t tid : tids) {
    if (const std::optional<Event> event = Tracee(tid).pendingEvent()) handle(*event);
  }
}

void Tracer::handle(const Event& event) {
  try {
    if (event.isEnd() || event.is(PTRACE_EVENT_EXIT)) return onEnd(event);
    if (event.is(PTRACE_EVENT_EXEC)) return onExec(event);
    if (const auto found = threads_.find(event.tid); found != threads_.end()) return dispatch(*found->second, event);
    Tracee(event.tid).collect(event);
    unannounced_.emplace(event.tid, event);
  } catch (const ThreadGone&) {  // Its end is the next event
  }
}

void Tracer::dispatch(Thread& thread, const Event& event) {
  thread.isInKernel = thread.awaitsVforkChild = false;
  thread.isInGroupStop = event.isGroupStop();
  if (thread.deliveredSignal != 0) onSignalDelivered(thread);
  if (event.isSyscall()) return onSyscall(thread);
  if (event.is(PTRACE_EVENT_STOP)) return onStop(thread, event);
  if (event.is(PTRACE_EVENT_CLONE) || event.is(PTRACE_EVENT_FORK) || event.is(PTRACE_EVENT_VFORK)) {
    return onClone(thread);
  }
  const std::optional<siginfo_t> postponed = std::exchange(thread.postponedSignal, std::nullopt);
  if (postponed) returnToSignalStop(thread, *postponed);
  if (user_ && event.isSignal(kSetxidSignal)) thread.setxidCalls = kSetxidCalls;
  onSignal(thread, postponed ? postponed->si_signo : event.signal());
}

// A thread is let go when it starts to exit, so that its parent hears of its end at once.
void Tracer::onEnd(const Event& event) {
  const Tracee tracee(event.tid);
  if (event.isEnd() && event.tid == session_.commandPid()) session_.setCommandStatus(event.shellStatus());
  uint64_t status = 0;
  if (!event.isEnd()) tracee.attempt(PTRACE_GETEVENTMSG, 0, &status);
  const bool wasKilled = event.isEnd() ? event.code != CLD_EXITED : WIFSIGNALED(status);
  if (!event.isEnd() && threads_.contains(event.tid)) addUnannouncedChild(*threads_.at(event.tid));
  event.isEnd() ? tracee.collect(event) : tracee.detach();
  unannounced_.erase(event.tid);
  const auto found = threads_.find(event.tid);
  if (found == threads_.end()) return;
  const std::shared_ptr<Process> process = found->second->process;
  const bool wasProbed = process->firesProbes && process->space->hasLoads();
  if (wasKilled && wasProbed && !std::exchange(process->hadFatalSignal, true)) flight_.flushAll();
  forget(*found->second);
  advanceIfParked(process);
}

void Tracer::onStop(Thread& thread, const Event& event) {
  Registers registers = thread.registers();
  const bool wasInHook = leaveHook(thread, registers);
  restartIfInterrupted(thread, registers);
  if (thread.process->phase == Phase::Running) {
    // Other processes, and a script's timers, would wait for as long as this one is stopped.
    if (thread.isInGroupStop && stageOf(thread, registers) == Stage::Handling && session_.holdsLock(thread.tid())) {
      return finishHitBeforeLeaving(thread, registers);
    }
    if (wasInHook && thread.awaitsCall) prepareForCall(thread, registers);
    if (thread.hasRung && !thread.isInGroupStop) {
      serve(thread, registers);
      thread.setRegisters(registers);
    }
    return goOn(thread);
  }
  if (thread.hasPendingTrap()) return thread.run();
  if (stageOf(thread, registers) == Stage::Handling) return finishHitBeforeLeaving(thread, registers);
  if (isRecovering_ && letSettle(thread, registers)) return;
  thread.collect(event);
  thread.isParked = true;
  advanceIfParked(std::shared_ptr(thread.process));
}

void Tracer::advanceIfParked(const std::shared_ptr<Process>& process) {
  if (process->threads.empty() || !std::ranges::all_of(process->threads, &Thread::isParked)) return;
  process->phase == Phase::Joining ? finishJoining(process) : finishLeaving(*process);
}

void Tracer::onClone(Thread& parent) {
  const uint64_t flags = cloneFlags(parent);
  parent.rosterEntry->isForking = false;
  addChild(parent, parent.eventMessage(), flags);
  parent.isInKernel = true;
  parent.awaitsVforkChild = (flags & CLONE_VFORK) != 0;
  resume(parent);
}

// A thread that is killed in a fork does not tell of its child, which would stay stopped.
void Tracer::addUnannouncedChild(Thread& parent) {
  const Registers registers = parent.registers();
  if (!makesChild(classifySyscall(registers.orig_rax, is64Bit(registers)))) return;
  const uint64_t flags = cloneFlags(parent);
  for (const pid_t child : procfs::childrenOf(parent.process->pid)) {
    // The call's result is the child's id in the parent's namespace.
    const std::string ids = procfs::statusField(child, "NSpid") + "\t";
    const bool isIts = ids.find("\t" + std::to_string(registers.rax) + "\t") != std::string::npos;
    if (isIts) addChild(parent, child, flags);
  }
}

void Tracer::addChild(Thread& parent, pid_t tid, uint64_t flags) {
  const bool isThread = (flags & CLONE_THREAD) != 0;
  // We may have found it in /proc already.
  if (!threads_.contains(tid) && Tracee(tid).isOurs()) {
    Thread& child = addThread(tid, isThread ? parent.process : childProcess(*parent.process, tid, flags));
    child.isInKernel = true;
    if (!isThread) {
      Process& process = *child.process;
      child.frames = parent.frames;
      child.scopes = parent.scopes;
      child.diversions = parent.diversions;
      process.firesProbes = process.firesProbes && followsChildren_;
      if (process.firesProbes && !process.borrowsSpace) inheritHouse(child, parent);
      const bool joinsToo = process.firesProbes && !process.borrowsSpace && parent.process->phase == Phase::Joining;
      if (isRecovering_ || joinsToo) process.phase = Phase::Joining;
      // The child of a process that is not dumpable keeps the breakpoints, and so needs us.
      const bool isClosed = !process.space->isAccessible() && process.space->hasLoads();
      if (isClosed && parent.space().isAccessible()) session_.tell("closed", tid);
      const bool isUnwanted = !process.firesProbes && !process.borrowsSpace && !isClosed;
      const bool leavesToo = user_ && !process.borrowsSpace && parent.process->phase == Phase::Leaving;
      if (leavesToo) process.nextUser = parent.process->nextUser;
      if (!isRecovering_ && (isLeavingAll_ || isUnwanted || leavesToo)) leave(process);
    }
  }
  if (const auto first = unannounced_.extract(tid)) handle(first.mapped());
}

// The thread that calls exec takes over the leader's id, and all others are gone.
void Tracer::onExec(const Event& event) {
  const Tracee tracee(event.tid);
  tracee.collect(event);
  const auto former = threads_.find(tracee.eventMessage());
  if (former == threads_.end()) return tracee.detach();
  const std::shared_ptr<Process> process = former->second->process;
  const bool wasSeen = former->second->syscall != Syscall::Other;
  while (!process->threads.empty()) forget(*process->threads.back());
  Thread& thread = addThread(event.tid, process);
  const Disposition before = *process->disposition;
  thread.ignoredTrapBeforeExec = before && before->handler == guard::Action::kIgnore;
  thread.hasNewImage = thread.isInKernel = true;
  process->space = std::make_shared<Space>(session_, event.tid);
  process->disposition = std::make_shared<Disposition>();
  process->borrowsSpace = process->knowsFaultActions = false;
  process->faultActions.clear();
  process->threadsSharingFilters = 0;
  // An exec ends syscall user dispatch, and keeps only the filters.
  if (process->hasRefusedCall) process->hasRefusedCall = procfs::statusField(event.tid, "Seccomp") != "\t0";
  if (!wasSeen && wouldLosePrivileges(thread, procfs::path(event.tid, "exe")))
    session_.tell("unprivileged", process->pid);
  resume(thread);
}

// From a stop after which the thread runs its own code.
void Tracer::goOn(Thread& thread) {
  if (thread.isInGroupStop && thread.process->phase == Phase::Running) {
    thread.isInKernel = true;
    return thread.listen();
  }
  if (thread.process->phase != Phase::Joining) guard::prepareMask(thread);
  resume(thread);
}

void Tracer::resume(Thread& thread, int signal) {
  const bool isRunning = thread.process->phase == Phase::Running;
  if (isRunning && signal == 0 && !thread.isInKernel) prepareAgent(thread);
  setWatchpoints(thread);
  updateRights(thread);
  const bool isWatched = thread.isWatched() || thread.isInKernel;
  thread.deliveredSignal = isWatched ? signal : 0;
  // After a signal, the stop comes when the kernel has set up the handler's frame and mask.
  // Any other stop uses up the interrupt that the doorbell has brought about.
  if (thread.deliveredSignal != 0 || !isRunning || thread.hasRung) thread.interrupt();
  thread.rosterEntry->heldSignal = 0;
  isWatched ? thread.run(signal) : thread.runFreely(signal);
}

// Stops the threads that run in this memory. Their events are left for the loop, which lets them go on.
void Tracer::holdOthers(const Space& space, const Thread* stopped, bool evenInKernel) {
  std::vector<const Thread*> running;
  for (const auto& [tid, other] : threads_) {
    if (other.get() == stopped || &other->space() != &space || other->isParked) continue;
    if (other->awaitsVforkChild || (other->isInKernel && !evenInKernel) || other->pendingEvent()) continue;
    other->interrupt();
    other->wasHeld = true;
    running.push_back(other.get());
  }
  for (const Thread* other : running) {
    try {
      // One that sleeps in the kernel will stop before it runs its own code, and may be waiting for us.
      while (!other->stopsWithin(kGlance) && procfs::statField(other->tid(), 3) == "R") continue;
    } catch (const ThreadGone&) {  // It runs no more either
    }
  }
}

std::shared_ptr<Process> Tracer::newProcess(pid_t pid, Phase phase) {
  auto process = std::make_shared<Process>();
  process->pid = pid;
  process->phase = phase;
  // A leader that has ended has no memory.
  const std::vector<pid_t> tids = procfs::threadsOf(pid);
  const auto living = std::ranges::find_if_not(tids, procfs::hasEnded);
  process->space = std::make_shared<Space>(session_, living == tids.end() ? pid : *living);
  return process;
}

Thread& Tracer::addThread(pid_t tid, const std::shared_ptr<Process>& process) {
  RosterEntry* entry = &spareRosterEntry_;
  if (!freeRosterEntries_.empty()) {
    entry = freeRosterEntries_.back();
    freeRosterEntries_.pop_back();
  } else if (!isRecovering_ && session_.usedRosterEntries() < session_.roster().size()) {
    entry = &session_.roster()[session_.usedRosterEntries()++];
  }
  *entry = {tid, process->pid, 0};
  Thread& thread = *(threads_[tid] = std::make_unique<Thread>(tid, process, entry));
  process->threads.push_back(&thread);
  return thread;
}

// A thread that has the same memory, or 0.
pid_t Tracer::otherUserOfSpace(const Thread& thread) const {
  if (!thread.process->threads.empty()) return thread.process->threads.front()->tid();
  if (thread.process->space.use_count() == 1) return 0;
  const auto isOther = [&](const auto& entry) {
    return entry.second.get() != &thread && &entry.second->space() == &thread.space();
  };
  const auto other = std::ranges::find_if(threads_, isOther);
  return other == threads_.end() ? 0 : other->first;
}

void Tracer::forget(Thread& thread) {
  stopWriting(thread);
  std::optional<Residence>& residence = thread.space().residence;
  if (residence && thread.block != 0) residence->releaseBlock(thread.block);
  *thread.rosterEntry = {};
  if (thread.rosterEntry != &spareRosterEntry_) freeRosterEntries_.push_back(thread.rosterEntry);
  std::erase(thread.process->threads, &thread);
  if (thread.space().task() == thread.tid()) thread.space().setTask(otherUserOfSpace(thread));
  threads_.erase(thread.tid());
}
