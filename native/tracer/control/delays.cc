#include "delays.h"

#include "../inject/restore_code.h"
#include "../target/position.h"

namespace {

using std::chrono::microseconds;

// The kernel tells nobody of a signal for a stopped thread, so we poll: less often the more threads are held.
constexpr microseconds kPollInterval{5000};
constexpr microseconds kPollIntervalPerThread{250};
// The call runs only if the tracer dies just before it.
constexpr uint64_t kGetpid64 = 39;
constexpr uint64_t kGetpid32 = 20;

Deadline now() { return Deadline::clock::now(); }

uint64_t blockedBy(const Thread& thread) { return procfs::signalSet(thread.tid(), "SigBlk") | thread.hiddenSignals; }

// A signal for the whole process is left to any other thread that can take it.
bool hasSignalToTake(const Thread& thread) {
  const uint64_t own = procfs::signalSet(thread.tid(), "SigPnd");
  uint64_t shared = procfs::signalSet(thread.tid(), "ShdPnd");
  for (const Thread* other : thread.process->threads) {
    const bool mayTake = other != &thread && (!other->delay.isHeld || other->delay.takesSignal);
    if (shared != 0 && mayTake) shared &= blockedBy(*other);
  }
  return (own | shared) != 0 && ((own | shared) & ~blockedBy(thread)) != 0;
}

void wakeForSignal(Thread& thread) {
  thread.delay.takesSignal = hasSignalToTake(thread);
  if (thread.delay.takesSignal) thread.interrupt();
}

// Brings the thread to the stop of its pending signal, for the event loop. Another thread may take the signal first,
// and ours must not run on then. So it is pointed at a system call, which PTRACE_SYSEMU stops and skips.
bool runToSignal(Thread& thread) {
  const Registers before = thread.registers();
  const RestoreCode code(thread, before, std::nullopt);
  if (!code) return false;
  Registers atCall = before;
  atCall.rip = code.syscallAddress();
  atCall.rax = is64Bit(before) ? kGetpid64 : kGetpid32;
  atCall.orig_rax = ~0ULL;
  thread.setRegisters(atCall);
  thread.request(PTRACE_SYSEMU, 0, 0);
  thread.awaitStop();
  const bool foundNone = thread.registers().rip != atCall.rip;
  thread.setRegisters(before);
  code.erase();
  if (foundNone) {
    thread.interrupt();
    thread.runFreely();
  }
  return true;
}

// Gives the earliest end of those that are left, or Deadline::max().
Deadline endDueDelays(Thread& thread, Deadline time) {
  Delay& delay = thread.delay;
  std::erase_if(delay.suspended, [&](const Delay::Suspended& each) { return each.until <= time; });
  if (delay.until && *delay.until <= time) {
    delay.until.reset();
    if (delay.isHeld) thread.interrupt();
  }
  Deadline next = delay.until.value_or(Deadline::max());
  for (const Delay::Suspended& each : delay.suspended) next = std::min(next, each.until);
  return next;
}

}  // namespace

void Delays::start(Thread& thread, uint64_t length) {
  if (length == 0) return;
  const Deadline time = now();
  const Deadline from = std::max(time, thread.delay.until.value_or(time));
  const microseconds longest{vm::kMaxDelay};
  const Deadline until = std::min(from + microseconds(std::min(length, vm::kMaxDelay)), time + longest);
  thread.delay.until = until;
  if (tids_.empty()) nextPoll_ = time + kPollInterval;
  tids_.insert(thread.tid());
  nextCheck_ = std::min({nextCheck_, nextPoll_, until});
}

Deadline Delays::check() {
  if (tids_.empty() || now() < nextCheck_) return nextCheck_;
  const Deadline time = now();
  const bool polls = time >= nextPoll_;
  if (polls) nextPoll_ = time + std::max(kPollInterval, kPollIntervalPerThread * static_cast<int64_t>(tids_.size()));
  nextCheck_ = nextPoll_;
  std::erase_if(tids_, [&](pid_t tid) {
    Thread* thread = threads_.find(tid);
    const Deadline next = thread == nullptr ? Deadline::max() : endDueDelays(*thread, time);
    if (next == Deadline::max()) return true;
    if (polls && thread->delay.until && thread->delay.isHeld) wakeForSignal(*thread);
    nextCheck_ = std::min(nextCheck_, next);
    return false;
  });
  if (tids_.empty()) nextCheck_ = Deadline::max();
  return nextCheck_;
}

namespace delays {

bool mustWait(const Thread& thread) {
  const Delay& delay = thread.delay;
  return delay.until && !thread.isInKernel && now() < *delay.until &&
         stageOf(thread, thread.registers()) == Stage::Outside;
}

bool hold(Thread& thread) {
  const bool takesSignal = std::exchange(thread.delay.takesSignal, false);
  if (thread.isInGroupStop || !mustWait(thread)) return false;
  if (takesSignal && runToSignal(thread)) return true;
  thread.isInKernel = thread.delay.isHeld = true;
  thread.listen();
  return true;
}

void beforeSignal(Thread& thread) { thread.delay.spBeforeSignal = thread.registers().rsp; }

// The stack pointer has not moved if the signal has no handler.
void afterSignal(Thread& thread) {
  Delay& delay = thread.delay;
  const uint64_t before = std::exchange(delay.spBeforeSignal, 0);
  if (before == 0 || !delay.until) return;
  const uint64_t sp = thread.registers().rsp;
  if (sp == before) return;
  delay.suspended.push_back({*delay.until, sp});
  delay.until.reset();
}

// The handler has popped its return address by now, and a 32-bit restorer perhaps the signal's number too.
void onSigreturn(Thread& thread, uint64_t sp) {
  Delay& delay = thread.delay;
  std::erase_if(delay.suspended, [&](const Delay::Suspended& each) {
    if (sp - each.handlerSp > vm::kWord) return false;
    delay.until = each.until;
    return true;
  });
}

}  // namespace delays
