#include "handlers.h"

#include <sys/syscall.h>

#include "../control/debug_registers.h"
#include "../inject/failing.h"
#include "../os/core_file.h"
#include "../target/position.h"
#include "thread_host.h"

namespace {

constexpr int kDebugStatus = 6;

// core.PID, then core.PID.1 and so on. The number is that of the name taken.
Descriptor createCoreFile(pid_t pid, int& number) {
  for (number = 0;; number++) {
    const std::string name = "core." + std::to_string(pid) + (number == 0 ? "" : "." + std::to_string(number));
    Descriptor file(open(name.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
    if (file || errno != EEXIST) return file;
  }
}

}  // namespace

bool Handlers::run(Thread& thread, Registers& registers, const SiteList& sites, uint64_t bias) {
  const Process& process = *thread.process;
  if (!process.firesProbes || process.phase != Phase::Running) return false;
  if (session_.plan().stopsOtherThreads) threads_.holdOthers(thread.space(), &thread);
  const WatchedAddresses armed = thread.space().armedAddresses;
  bool anyRetired = false;
  auto last = vm::Facility::None;
  uint64_t signals = 0;
  for (const agent::SiteId id : sites) {
    const uint64_t& retired = session_.countersOf(id).retired;
    if (__atomic_load_n(&retired, __ATOMIC_RELAXED) != 0) continue;
    ThreadHost host(session_, recorders_, thread, registers, bias, id.unit);
    const vm::Facility facility = vm::reachSite(session_.context(id.unit), session_.siteOf(id), host);
    anyRetired = anyRetired || __atomic_load_n(&retired, __ATOMIC_RELAXED) != 0;
    if (facility == vm::Facility::CoreDump) dumpCore(thread, registers);
    if (facility == vm::Facility::Debugger || facility == vm::Facility::Return) last = facility;
    delay(thread, host.delayAsked());
    signals |= host.signalsAsked();
  }
  if (anyRetired) retirement_.takeOut(&thread);
  if (thread.space().armedAddresses != armed) spreadWatchpoints(session_, threads_, thread);
  useFacility(last, thread, registers);
  signal(thread, signals);
  return last == vm::Facility::Return;
}

void Handlers::signal(const Thread& thread, uint64_t mask) {
  for (; mask != 0; mask &= mask - 1) syscall(SYS_tgkill, thread.process->pid, thread.tid(), __builtin_ctzll(mask) + 1);
}

void Handlers::onWatchpoints(Thread& thread) {
  const uint64_t fired = thread.debugRegister(kDebugStatus);
  const Plan& plan = session_.plan();
  Registers registers = thread.registers();
  // A handler's own reads and writes are no hits.
  if (stageOf(thread, registers) != Stage::Outside) return;
  if ((thread.hiddenSignals & signalBit(SIGTRAP)) != 0) notices_.tellOnce("unguarded", thread, kBlocksTrap);
  const uint64_t ip = registers.rip;
  if (const auto apparent = thread.space().apparentPosition(ip)) registers.rip = apparent->ip;
  const WatchedAddresses watching = thread.watching;
  for (size_t i = 0; i < plan.watches.size(); i++) {
    const Watch& watch = plan.watches[i];
    const std::optional<uint64_t> bias = thread.space().biasOf(plan.modules[watch.module]);
    if ((fired >> i & 1) != 0 && watching.at(i) != 0 && bias) run(thread, registers, watch.sites, *bias);
  }
  registers.rip = ip;
  thread.setRegisters(registers);
}

void Handlers::useFacility(vm::Facility facility, Thread& thread, Registers& registers) {
  if (facility == vm::Facility::CoreDump) dumpCore(thread, registers);
  if (facility == vm::Facility::Return) returnToCaller(thread, registers);
  if (facility != vm::Facility::Debugger) return;
  thread.process->stopsIn = thread.tid();
  leaving_.start(*thread.process);
}

void Handlers::dumpCore(Thread& thread, const Registers& registers) {
  const pid_t pid = thread.process->pid;
  threads_.holdOthers(thread.space(), &thread, true);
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
