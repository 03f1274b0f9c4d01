// Breakpoints and watchpoints: running the handlers, and getting the thread past the instruction.
#include <fcntl.h>
#include <sys/syscall.h>

#include "core.h"
#include "guard.h"
#include "thread_host.h"
#include "tracer.h"

namespace {

constexpr int kDebugStatus = 6;
constexpr int kDebugControl = 7;

// The kernel has unblocked SIGTRAP and reset its handler.
void repairAfterBlockedTrap(Thread& thread) {
  thread.trapMask = TrapMask::Hidden;
  thread.rosterEntry->trapIsHidden = 1;
  const Disposition own = *thread.process->disposition;
  if (!own || !mayInject(thread)) return;
  Injector injector(thread);
  guard::standInFor(thread, injector, *own);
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
  const bool wasBlocked = thread.trapMask == TrapMask::Blocked && inOwnCode;
  const Breakpoint* breakpoint = inOwnCode ? thread.space().breakpointAt(registers.rip - 1) : nullptr;
  // Only one SIGTRAP can be pending, so ours is lost behind one that was sent to the thread just before.
  const bool isBehindAnother = info.si_code <= 0 && breakpoint != nullptr &&
                               (wasBlocked || breakpoint->trap->bytes.size() > 1);
  const bool isBreakpoint = breakpoint != nullptr && (info.si_code == SI_KERNEL || isBehindAnother);
  const bool isWatchpoint = info.si_code == TRAP_HWBKPT && !session_.watches.empty();
  if (!isBreakpoint && !isWatchpoint) {
    if (wasBlocked && info.si_code > 0) thread.process->disposition->reset();
    return false;
  }
  if (wasBlocked) repairAfterBlockedTrap(thread);
  if (isBehindAnother) syscall(SYS_tgkill, thread.process->pid, thread.tid(), SIGTRAP);
  if (isBreakpoint) {
    onBreakpoint(thread, registers, *breakpoint);
  } else {
    onWatchpoints(thread);
    resume(thread);
  }
  return true;
}

void Tracer::onBreakpoint(Thread& thread, Registers& registers, const Breakpoint& breakpoint) {
  registers.rip--;
  if (thread.servedHit == std::pair<uint64_t, uint64_t>(registers.rip, registers.rsp)) {
    thread.servedHit = {};
  } else {
    runHandlers(thread, registers, breakpoint.trap->sites, breakpoint.bias);
  }
  if (breakpoint.isArmed && breakpoint.slot == 0) return stepInPlace(thread, registers, breakpoint);
  if (breakpoint.isArmed) registers.rip = breakpoint.slot;
  thread.setRegisters(registers);
  resume(thread);
}

void Tracer::onWatchpoints(Thread& thread) {
  const uint64_t fired = thread.debugRegister(kDebugStatus) & thread.watching.enabled;
  if (fired == 0) return;
  Registers registers = thread.registers();
  const uint64_t ip = registers.rip;
  if (const auto apparent = thread.space().apparentPosition(ip)) registers.rip = apparent->ip;
  for (size_t i = 0; i < session_.watches.size(); i++) {
    if ((fired >> i & 1) != 0) runHandlers(thread, registers, session_.watches[i].sites, thread.watching.bias);
  }
  registers.rip = ip;
  thread.setRegisters(registers);
}

void Tracer::runHandlers(Thread& thread, Registers& registers, const SiteList& sites, uint64_t bias) {
  Process& process = *thread.process;
  if (!process.firesProbes || process.phase != Phase::Running) return;
  if (session_.stopsOtherThreads) holdOthers(thread);
  ThreadHost host(session_, thread, registers, bias);
  const vm::Context& context = session_.context();
  bool anyRetired = false;
  for (const uint64_t index : sites) {
    const vm::Site& site = context.program.sites[index];
    const uint64_t& retired = context.tallies[site.place].retired;
    if (retired != 0) continue;
    const vm::Facility facility = vm::reachSite(context, site, host);
    anyRetired = anyRetired || retired != 0;
    if (facility == vm::Facility::CoreDump) dumpCore(thread, registers);
    if (facility == vm::Facility::Debugger) process.stopsIn = thread.tid();
  }
  if (anyRetired) {
    std::set<Space*> spaces;
    for (const auto& [tid, each] : threads_) spaces.insert(&each->space());
    for (Space* space : spaces) space->disarmRetired();
  }
  if (process.stopsIn != 0) leave(process);
}

void Tracer::setWatchpoints(Thread& thread) {
  if (session_.watches.empty()) return;
  const std::optional<uint64_t> bias = thread.process->firesProbes ? thread.space().watchedBias() : std::nullopt;
  Watching wanted{bias.value_or(0), 0};
  for (size_t i = 0; bias && i < session_.watches.size(); i++) {
    if (session_.anyIsLive(session_.watches[i].sites)) wanted.enabled |= 1U << i;
  }
  if (wanted == thread.watching) return;
  thread.watching = wanted;
  uint64_t control = 0;
  thread.setDebugRegister(kDebugControl, control);
  for (size_t i = 0; i < session_.watches.size(); i++) {
    const Watch& watch = session_.watches[i];
    if ((wanted.enabled >> i & 1) == 0) continue;
    const uint64_t bits = uint64_t{1} << (2 * i) | watch.condition << (16 + 4 * i);
    if (thread.setDebugRegister(static_cast<int>(i), watch.address + wanted.bias) &&
        thread.setDebugRegister(kDebugControl, control | bits)) {
      control |= bits;
      session_.markApplied(watch.sites);
    } else {
      session_.refuse(watch.sites, Refusal::NoDebugRegister);
    }
  }
}

void Tracer::dumpCore(Thread& thread, const Registers& registers) {
  const pid_t pid = thread.process->pid;
  holdOthers(thread, true);
  std::vector<CoreThread> threads{{thread, registers}};
  for (const Thread* other : thread.process->threads) {
    Registers its{};
    if (other == &thread || other->attempt(PTRACE_GETREGS, 0, &its) != 0) continue;
    const std::optional<Event> event = other->pendingEvent();
    if (event && event->isSignal(SIGTRAP) && thread.space().breakpointAt(its.rip - 1) != nullptr) its.rip--;
    if (const auto apparent = thread.space().apparentPosition(its.rip)) {
      its.rip = apparent->ip;
      its.rsp += apparent->pushed;
    }
    threads.push_back({*other, its});
  }
  int number = 0;
  const Descriptor file = createCoreFile(pid, number);
  const int error = file ? writeCore(file.get(), pid, threads) : errno;
  session_.tell(error == 0 ? "core" : "cannot-dump", pid, error == 0 ? number : error);
}
