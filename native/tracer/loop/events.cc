#include "events.h"

#include <linux/sched.h>
#include <sys/wait.h>

#include "../target/position.h"
#include "untraceable.h"

namespace {

// glibc's SIGSETXID, by which it makes each thread change its ids. The handler makes that call after a getpid.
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
  } else if ((flags & CLONE_CLEAR_SIGHAND) == 0 && child->space->fallbackPage != 0) {
    *child->disposition = *parent.disposition;
  }
  return child;
}

}  // namespace

void Events::handle(const Event& event) {
  ignoreThreadGone([&] {
    if (event.isEnd() || event.is(PTRACE_EVENT_EXIT)) return onEnd(event);
    if (event.is(PTRACE_EVENT_EXEC)) return onExec(event);
    if (Thread* thread = threads_.find(event.tid)) {
      sampler_.follow(*thread);
      return dispatch(*thread, event);
    }
    Tracee(event.tid).collect(event);
    unannounced_.emplace(event.tid, event);
  });
}

void Events::dispatch(Thread& thread, const Event& event) {
  thread.isInKernel = thread.awaitsVforkChild = thread.delay.isHeld = false;
  thread.isInGroupStop = event.isGroupStop();
  if (thread.deliveredSignal != 0) onSignalDelivered(thread);
  if (event.isSyscall()) return syscalls_.onSyscall(thread);
  if (event.is(PTRACE_EVENT_STOP)) return onStop(thread, event);
  if (event.is(PTRACE_EVENT_CLONE) || event.is(PTRACE_EVENT_FORK) || event.is(PTRACE_EVENT_VFORK)) {
    return onClone(thread);
  }
  const std::optional<siginfo_t> postponed = std::exchange(thread.postponedSignal, std::nullopt);
  if (postponed) returnToSignalStop(thread, *postponed);
  if (mode_.user && event.isSignal(kSetxidSignal)) thread.setxidCalls = kSetxidCalls;
  signals_.onSignal(thread, postponed ? postponed->si_signo : event.signal());
}

// We detach from a thread when it starts to exit, so that its parent learns of its end at once.
void Events::onEnd(const Event& event) {
  const Tracee tracee(event.tid);
  sampler_.onEnd(event.tid, !event.isEnd());
  if (event.isEnd() && event.tid == session_.commandPid()) session_.setCommandStatus(event.shellStatus());
  uint64_t status = 0;
  if (!event.isEnd()) tracee.attempt(PTRACE_GETEVENTMSG, 0, &status);
  const bool wasKilled = event.isEnd() ? event.code != CLD_EXITED : WIFSIGNALED(status);
  if (!event.isEnd() && threads_.contains(event.tid)) addUnannouncedChild(threads_.at(event.tid));
  event.isEnd() ? tracee.collect(event) : tracee.detach();
  unannounced_.erase(event.tid);
  Thread* thread = threads_.find(event.tid);
  if (thread == nullptr) return;
  const std::shared_ptr<Process> process = thread->process;
  const bool wasProbed = process->firesProbes && process->space->hasLoads();
  if (wasKilled && wasProbed && !std::exchange(process->hadFatalSignal, true)) recorders_.flushAll();
  threads_.remove(*thread);
  joining_.advanceIfParked(process);
}

void Events::onStop(Thread& thread, const Event& event) {
  Registers registers = thread.registers();
  const bool wasInHook = leaveHook(thread, registers);
  restartIfInterrupted(thread, registers);
  if (thread.process->phase == Phase::Running) {
    // A thread must not hold a lock in a group-stop. Other processes, and a script's timers, would wait for as long as
    // it is stopped.
    if (thread.isInGroupStop && stageOf(thread, registers) == Stage::Handling && session_.holdsLock(thread.tid())) {
      return jumpStops_.finishHitAndStopAgain(thread, registers);
    }
    if (wasInHook && thread.awaitsCall) SlowPath::prepareForCall(thread, registers);
    if (thread.hasRung && !thread.isInGroupStop) {
      requests_.serve(thread, registers);
      thread.setRegisters(registers);
    }
    if (!delays::hold(thread)) resumer_.resumeOwnCode(thread);
    return;
  }
  if (thread.hasPendingTrap()) return thread.run();
  if (stageOf(thread, registers) == Stage::Handling) return jumpStops_.finishHitAndStopAgain(thread, registers);
  if (mode_.isRecovering && recovery_.letSettle(thread, registers)) return;
  thread.collect(event);
  thread.isParked = true;
  joining_.advanceIfParked(std::shared_ptr(thread.process));
}

void Events::onClone(Thread& parent) {
  const uint64_t flags = cloneFlags(parent);
  parent.entry->isForking = false;
  addChild(parent, parent.eventMessage(), flags);
  parent.isInKernel = true;
  parent.awaitsVforkChild = (flags & CLONE_VFORK) != 0;
  resumer_.resume(parent);
}

// A thread that is killed in a fork gives no event for its child, which would stay stopped.
void Events::addUnannouncedChild(Thread& parent) {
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

void Events::addChild(Thread& parent, pid_t tid, uint64_t flags) {
  const bool isThread = (flags & CLONE_THREAD) != 0;
  // Joining or recovery may have found the child in /proc already.
  if (!threads_.contains(tid) && Tracee(tid).isOurs()) {
    Thread& child = threads_.add(tid, isThread ? parent.process : childProcess(*parent.process, tid, flags));
    child.isInKernel = true;
    if (!isThread) {
      Process& process = *child.process;
      child.frames = parent.frames;
      child.scopes = parent.scopes;
      child.diversions = parent.diversions;
      process.firesProbes = process.firesProbes && mode_.followsChildren;
      if (process.firesProbes && !process.borrowsSpace) resumer_.inheritThreadState(child, parent);
      const bool joinsToo = process.firesProbes && !process.borrowsSpace && parent.process->phase == Phase::Joining;
      if (mode_.isRecovering || joinsToo) process.phase = Phase::Joining;
      // We cannot open the memory of a child that is not dumpable. It keeps the breakpoints, and so must stay traced.
      const bool isClosed = !process.space->isAccessible() && process.space->hasLoads();
      if (isClosed && parent.space().isAccessible()) session_.tell("closed", tid);
      const bool isUnwanted = !process.firesProbes && !process.borrowsSpace && !isClosed;
      const bool leavesToo = mode_.user && !process.borrowsSpace && parent.process->phase == Phase::Leaving;
      if (leavesToo) process.nextUser = parent.process->nextUser;
      if (!mode_.isRecovering && (leaving_.isLeavingAll() || isUnwanted || leavesToo)) leaving_.start(process);
    }
  }
  if (const auto first = unannounced_.extract(tid)) handle(first.mapped());
}

// The thread that calls exec takes over the leader's id, and all others are gone.
void Events::onExec(const Event& event) {
  const Tracee tracee(event.tid);
  tracee.collect(event);
  const Thread* former = threads_.find(tracee.eventMessage());
  if (former == nullptr) return tracee.detach();
  const std::shared_ptr<Process> process = former->process;
  const bool wasSeen = former->syscall != Syscall::Other;
  sampler_.onEnd(former->tid(), false);
  while (!process->threads.empty()) threads_.remove(*process->threads.back());
  Thread& thread = threads_.add(event.tid, process);
  const Disposition before = *process->disposition;
  thread.ignoredTrapBeforeExec = before && before->handler == fallback::Action::kIgnore;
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
  sampler_.onExec(thread);
  resumer_.resume(thread);
}
