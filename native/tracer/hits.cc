// Breakpoints: running the handlers, doing what they ask for, and getting the thread past the instruction.
#include <fcntl.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include <sstream>

#include "core.h"
#include "failing.h"
#include "guard.h"
#include "thread_host.h"
#include "tracer.h"

namespace {

// The kernel has unblocked SIGTRAP and reset its handler.
void repairAfterBlockedTrap(Thread& thread) {
  guard::noteUnblockedTrap(thread);
  const Disposition own = *thread.process->disposition;
  if (!own || !mayInject(thread)) return;
  guard::rewindToBreakpoint(thread);
  Injector injector(thread);
  guard::standInFor(thread, injector, *own);
}

std::set<Space*> spacesOf(const std::unordered_map<pid_t, std::unique_ptr<Thread>>& threads) {
  std::set<Space*> spaces;
  for (const auto& [tid, thread] : threads) spaces.insert(&thread->space());
  return spaces;
}

// It sleeps in a call that gives a short count if it is interrupted.
bool isInLongTransfer(const Thread& thread) {
  long number = -1;
  std::array<uint64_t, 4> arguments{};
  std::istringstream call(procfs::read(thread.tid(), "syscall"));
  if (!(call >> number)) return false;
  for (uint64_t& argument : arguments) call >> std::hex >> argument;
  if (number == SYS_recvfrom || number == SYS_recvmsg)
    return (arguments[number == SYS_recvfrom ? 3 : 2] & MSG_WAITALL) != 0;
  constexpr std::array kWrites{SYS_write,   SYS_writev,   SYS_pwritev2, SYS_sendto,
                               SYS_sendmsg, SYS_sendmmsg, SYS_sendfile, SYS_splice};
  return std::ranges::find(kWrites, number) != kWrites.end();
}

// core.PID, then core.PID.1 and so on. The number is that of the name taken.
Descriptor createCoreFile(pid_t pid, int& number) {
  for (number = 0;; number++) {
    const std::string name = "core." + std::to_string(pid) + (number == 0 ? "" : "." + std::to_string(number));
    Descriptor file(open(name.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
    if (file || errno != EEXIST) return file;
  }
}

}  // namespace

// Says whether the SIGTRAP was ours.
bool Tracer::takeTrap(Thread& thread, Registers& registers, const siginfo_t& info) {
  const bool inOwnCode = static_cast<int32_t>(registers.orig_rax) < 0;
  const bool wasBlocked = (thread.blockedSignals & signalBit(SIGTRAP)) != 0 && inOwnCode;
  const Breakpoint* breakpoint = inOwnCode ? thread.space().breakpointAt(registers.rip - 1) : nullptr;
  if (breakpoint != nullptr && breakpoint->isJumped) breakpoint = nullptr;
  const bool isAgents = inOwnCode && isAgentTrap(thread, registers);
  // Only one SIGTRAP can be pending, so ours is lost behind one that was sent to the thread just before.
  const bool isBehindAnother =
      info.si_code <= 0 && (isAgents || (breakpoint != nullptr && (wasBlocked || breakpoint->trap->bytes.size() > 1)));
  const bool isBreakpoint = breakpoint != nullptr && (info.si_code == SI_KERNEL || isBehindAnother);
  const bool isWatchpoint = info.si_code == TRAP_HWBKPT && !session_.plan().watches.empty();
  if (!isBreakpoint && !isWatchpoint && !isAgents) {
    if (wasBlocked && info.si_code > 0) thread.process->disposition->reset();
    return false;
  }
  if (wasBlocked) repairAfterBlockedTrap(thread);
  if (isBehindAnother) syscall(SYS_tgkill, thread.process->pid, thread.tid(), SIGTRAP);
  if (isAgents) {
    onAgentTrap(thread, registers);
  } else if (isBreakpoint) {
    onBreakpoint(thread, registers, *breakpoint);
  } else {
    onWatchpoints(thread);
    resume(thread);
  }
  return true;
}

void Tracer::onBreakpoint(Thread& thread, Registers& registers, const Breakpoint& breakpoint) {
  registers.rip--;
  bool hasReturned = false;
  if (thread.servedHit == std::pair<uint64_t, uint64_t>(registers.rip, registers.rsp)) {
    thread.servedHit = {};
  } else {
    hasReturned = runHandlers(thread, registers, breakpoint.trap->sites, breakpoint.bias);
  }
  if (!breakpoint.isArmed || hasReturned || breakpoint.slot == 0) guard::markTrapAsOurs(thread);
  if (breakpoint.isArmed && !hasReturned) {
    if (breakpoint.slot == 0) return stepInPlace(thread, registers, breakpoint);
    registers.rip = breakpoint.slot;
  }
  thread.setRegisters(registers);
  resume(thread);
}

// Says whether one of them made the function return.
bool Tracer::runHandlers(Thread& thread, Registers& registers, const SiteList& sites, uint64_t bias) {
  const Process& process = *thread.process;
  if (!process.firesProbes || process.phase != Phase::Running) return false;
  if (session_.plan().stopsOtherThreads) holdOthers(thread.space(), &thread);
  const WatchedAddresses armed = thread.space().armedAddresses;
  bool anyRetired = false;
  auto last = vm::Facility::None;
  for (const agent::SiteId id : sites) {
    const uint64_t& retired = session_.tallyOf(id).retired;
    if (__atomic_load_n(&retired, __ATOMIC_RELAXED) != 0) continue;
    ThreadHost host(session_, flight_, thread, registers, bias, id.unit);
    const vm::Facility facility = vm::reachSite(session_.context(id.unit), session_.siteOf(id), host);
    anyRetired = anyRetired || __atomic_load_n(&retired, __ATOMIC_RELAXED) != 0;
    if (facility == vm::Facility::CoreDump) dumpCore(thread, registers);
    if (facility == vm::Facility::Debugger || facility == vm::Facility::Return) last = facility;
  }
  if (anyRetired) retire(&thread);
  if (thread.space().armedAddresses != armed) spreadWatchpoints(thread);
  useFacility(last, thread, registers);
  return last == vm::Facility::Return;
}

void Tracer::useFacility(vm::Facility facility, Thread& thread, Registers& registers) {
  if (facility == vm::Facility::CoreDump) dumpCore(thread, registers);
  if (facility == vm::Facility::Return) returnToCaller(thread, registers);
  if (facility != vm::Facility::Debugger) return;
  thread.process->stopsIn = thread.tid();
  leave(*thread.process);
}

// Takes out what only retired places needed.
void Tracer::retire(const Thread* stopped) {
  if (!session_.noteRetirements()) return;
  for (Space* space : spacesOf(threads_)) space->disarmRetired();
  if (!takeOutRetiredJumps(stopped) && doorbell_) doorbell_->isTicking = true;
}

// A retired jump does no harm, and stopping a thread of a quiet process may cut its write short. So the jump stays for a
// moment, in which the threads settle, and then while any is in such a call. Says whether all are out.
bool Tracer::takeOutRetiredJumps(const Thread* stopped) {
  bool areAllOut = true;
  for (Space* space : spacesOf(threads_)) {
    if (!space->hasJumps(Placing::Leaving)) continue;
    const auto isInTheWay = [&](const auto& entry) {
      const Thread* other = entry.second.get();
      return other != stopped && &other->space() == space && (stopped != nullptr || isInLongTransfer(*other));
    };
    if (space->isQuiet && std::ranges::any_of(threads_, isInTheWay)) {
      areAllOut = false;
    } else {
      takeOutJumps(*space, stopped);
    }
  }
  return areAllOut;
}

void Tracer::dumpCore(Thread& thread, const Registers& registers) {
  const pid_t pid = thread.process->pid;
  holdOthers(thread.space(), &thread, true);
  std::vector<CoreThread> threads{{thread, registers}};
  for (const Thread* other : thread.process->threads) {
    Registers its{};
    if (other == &thread || other->attempt(PTRACE_GETREGS, 0, &its) != 0) continue;
    const std::optional<Event> event = other->pendingEvent();
    if (event && event->isSignal(SIGTRAP) && thread.space().breakpointAt(its.rip - 1) != nullptr) its.rip--;
    threads.push_back({*other, asTargetSees(*other, its)});
  }
  int number = 0;
  const Descriptor file = createCoreFile(pid, number);
  const int error = file ? writeCore(file.get(), pid, threads) : errno;
  session_.tell(error == 0 ? "core" : "cannot-dump", pid, error == 0 ? number : error);
}
