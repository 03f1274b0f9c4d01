#include "inject.h"

#include <sys/mman.h>

#include <algorithm>
#include <cstring>

#include "rseq.h"

namespace {

using seccomp::Call;
using Argument = std::optional<uint64_t>;

Call callOf(bool is64Bit, int number64, int number32, seccomp::Arguments arguments) {
  if (is64Bit) return {number64, arguments};
  for (Argument& argument : arguments) {
    if (argument) argument = static_cast<uint32_t>(*argument);
  }
  return {number32, arguments, AUDIT_ARCH_I386};
}

Call mapCodeCall(bool is64Bit, Argument hint = {}, Argument size = {}) {
  return callOf(is64Bit, 9, 192, {hint, size, PROT_READ | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, ~0ULL, 0});
}

Call mapDataCall(bool is64Bit, Argument size = {}) {
  // MAP_STACK keeps huge pages away, since most of this memory is never touched.
  const uint64_t flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK;
  return callOf(is64Bit, 9, 192, {0, size, PROT_READ | PROT_WRITE, flags, ~0ULL, 0});
}

Call unmapCall(bool is64Bit, Argument start = {}, Argument size = {}) {
  return callOf(is64Bit, 11, 91, {start, size, 0, 0, 0, 0});
}

Call trapActionCall(bool is64Bit, Argument action = {}, Argument oldAction = {}) {
  return callOf(is64Bit, 13, 174, {SIGTRAP, action, oldAction, sizeof(fallback::Action::mask), 0, 0});
}

// Whether the thread is returning from an rt_sigaction for SIGTRAP that succeeded, and `call` is another.
bool repeatsTrapAction(const Registers& registers, const Call& call) {
  const bool is64 = is64Bit(registers);
  const int number = trapActionCall(is64).number;
  const bool hasMadeIt = static_cast<int>(registers.orig_rax) == number && registers.rax == 0 &&
                         static_cast<int>(is64 ? registers.rdi : registers.rbx) == SIGTRAP;
  return hasMadeIt && call.number == number && call.arguments[0] == SIGTRAP;
}

// A filter that traps or kills leaves the call's number in place of a result, and a SIGSYS pending.
bool wasRefused(const Thread& thread, const Registers& after) {
  return after.rax == after.orig_rax && (procfs::signalSet(thread.tid(), "SigPnd") & signalBit(SIGSYS)) != 0;
}

// PR_SET_SYSCALL_USER_DISPATCH, as Wine uses it, turns a call into a SIGSYS. Linux tells a tracer from 6.4 on.
bool wouldBeDispatched(const Thread& thread, uint64_t ip) {
  constexpr int kGetDispatchConfig = 0x4211;
  struct {
    uint64_t mode, selector, exemptStart, exemptLength;
  } config{};
  thread.attempt(kGetDispatchConfig, sizeof config, &config);
  if (config.mode == 0 || ip - config.exemptStart < config.exemptLength) return false;
  return config.selector == 0 || thread.space().load<uint8_t>(config.selector) != 0;
}

fallback::Action decodeAction(const uint8_t* bytes, bool is64Bit) {
  const uint32_t word = is64Bit ? 8 : 4;
  const auto field = [&](size_t index, uint32_t size) { return vm::loadBytes(bytes + index * word, size); };
  return {field(0, word), field(1, word), field(2, word), field(3, 8)};
}

}  // namespace

std::vector<uint8_t> encodeAction(const fallback::Action& action, bool is64Bit) {
  const uint32_t word = is64Bit ? 8 : 4;
  std::vector<uint8_t> bytes(3 * word + 8);
  const auto field = [&](size_t index, uint64_t value, uint32_t size) {
    vm::storeBytes(&bytes[index * word], value, size);
  };
  field(0, action.handler, word);
  field(1, action.flags, word);
  field(2, action.restorer, word);
  field(3, action.mask, 8);
  return bytes;
}

bool allowsInjection(const seccomp::Filters& filters, bool is64Bit) {
  const std::array calls{mapCodeCall(is64Bit), mapDataCall(is64Bit), unmapCall(is64Bit), trapActionCall(is64Bit)};
  return std::ranges::all_of(calls, [&](const Call& call) { return filters.allow(call); });
}

bool mayInject(const Thread& thread) {
  return !thread.process->hasRefusedCall && allowsInjection(seccomp::Filters(thread), is64Bit(thread.registers()));
}

// If masks nest, only the outermost is noted, since only it has the thread's own mask.
TemporaryMask::TemporaryMask(Thread& thread, uint64_t mask, bool isNoted)
    : thread_(thread), own_(thread.signalMask()), isNoted_(isNoted && thread.entry->temporaryMask == 0) {
  if (isNoted_) {
    thread.entry->ownMask = own_;
    __atomic_store_n(&thread.entry->temporaryMask, mask, __ATOMIC_RELEASE);
  }
  thread.setSignalMask(mask);
}

void TemporaryMask::restore() const {
  thread_.setSignalMask(own_);
  if (isNoted_) thread_.entry->temporaryMask = 0;
}

bool isTemporaryMask(const ThreadEntry& entry, uint64_t mask) {
  constexpr uint64_t kUnblockable = signalBit(SIGKILL) | signalBit(SIGSTOP);
  return entry.temporaryMask != 0 && (entry.temporaryMask | kUnblockable) == (mask | kUnblockable);
}

Injector::Injector(Thread& thread) : thread_(thread), registers_(abortSequence(thread)) {}

// With all signals blocked, only SIGSTOP can come. It is passed on, and the last stop shows whether it still holds.
Event Injector::runToNextStop(bool interrupting) {
  for (int signal = 0;;) {
    if (interrupting) thread_.interrupt();
    thread_.run(signal);
    const Event event = thread_.awaitStop();
    if (interrupting ? event.is(PTRACE_EVENT_STOP) : event.isSyscall()) return event;
    signal = event.isSignal(SIGSTOP) ? SIGSTOP : 0;
    // The code was unmapped under us, or dispatch to a user handler caught the call.
    if (signal == 0 && !event.is(PTRACE_EVENT_STOP) && !interrupting) return event;
  }
}

int64_t Injector::call(int number, const std::array<uint64_t, 6>& arguments) {
  Call call{number};
  std::ranges::copy(arguments, call.arguments.begin());
  return make(call);
}

// The filters are read for each call, since another thread can add one to this thread's.
int64_t Injector::make(Call call) {
  if (thread_.process->hasRefusedCall) return -ENOSYS;
  const seccomp::Filters filters(thread_);
  const uint64_t mask = thread_.signalMask();
  const bool codeSetsMask = RestoreCode::maySetMask(filters, is64Bit());
  const RestoreCode code(thread_, registers_, codeSetsMask ? std::optional(mask) : std::nullopt);
  if (!code) return -ENOSYS;
  call.ip = code.restoreAddress();
  int64_t result = -EPERM;
  if (isAllowed(filters, call) && !wouldBeDispatched(thread_, code.restoreAddress())) {
    result = run(call, code, !codeSetsMask);
  }
  code.erase();
  return result;
}

bool Injector::isAllowed(const seccomp::Filters& filters, const Call& call) const {
  return filters.areUnknown() ? repeatsTrapAction(registers_, call) : filters.allow(call);
}

// The tracer may die after any step here. The thread survives that, since it is in the restore code for as long as it
// has our mask.
int64_t Injector::run(const Call& call, const RestoreCode& code, bool mustNoteMask) {
  Registers r = registers_;
  r.rip = code.restoreAddress();
  r.orig_rax = ~0ULL;
  // The call is not set up yet, since a signal's frame could overwrite its arguments on the stack.
  thread_.setRegisters(r);
  const TemporaryMask mask(thread_, ~uint64_t{0}, mustNoteMask);
  r.rip = code.syscallAddress();
  r.rax = call.number;
  const auto carriers = is64Bit() ? std::array{&r.rdi, &r.rsi, &r.rdx, &r.r10, &r.r8, &r.r9}
                                  : std::array{&r.rbx, &r.rcx, &r.rdx, &r.rsi, &r.rdi, &r.rbp};
  for (size_t i = 0; i < carriers.size(); i++) *carriers[i] = call.arguments[i].value_or(0);
  thread_.setRegisters(r);
  const bool ran = runToNextStop(false).isSyscall() && runToNextStop(false).isSyscall();
  const Registers after = thread_.registers();
  // Only from this kind of stop does the kernel restart a system call that the thread was in.
  thread_.isInGroupStop = runToNextStop(true).isGroupStop();
  mask.restore();
  thread_.setRegisters(registers_);
  if (!ran || wasRefused(thread_, after)) {
    thread_.process->hasRefusedCall = true;
    return -ENOSYS;
  }
  if (const int error = syscallError(after); error != 0) return -error;
  return static_cast<int64_t>(is64Bit() ? after.rax : static_cast<uint32_t>(after.rax));
}

uint64_t Injector::map(const Call& call) {
  const bool canUndo = isAllowed(seccomp::Filters(thread_), unmapCall(is64Bit(), {}, call.arguments[1]));
  return canUndo ? std::max<int64_t>(make(call), 0) : 0;
}

uint64_t Injector::mapCode(uint64_t hint, uint64_t size) { return map(mapCodeCall(is64Bit(), hint, size)); }

uint64_t Injector::mapData(uint64_t size) { return map(mapDataCall(is64Bit(), size)); }

void Injector::unmap(std::vector<AddressRange> ranges) {
  std::ranges::sort(ranges, {}, &AddressRange::start);
  for (auto next = ranges.begin(); next != ranges.end();) {
    const uint64_t start = next->start;
    uint64_t end = start;
    for (; next != ranges.end() && next->start == end; next++) end += roundUp(next->size, kPageSize);
    make(unmapCall(is64Bit(), start, end - start));
  }
}

bool Injector::exchangeTrapAction(fallback::Action& action, bool sets) {
  const Space& space = thread_.space();
  std::vector<uint8_t> bytes = encodeAction(action, is64Bit());
  std::vector<uint8_t> before(bytes.size());
  const uint64_t buffer = (registers_.rsp - agent::kRedZone - bytes.size()) & ~uint64_t{7};
  if (space.read(buffer, before.data(), before.size()) != before.size()) return false;
  const bool done = space.write(buffer, bytes.data(), bytes.size()) &&
                    make(trapActionCall(is64Bit(), sets ? buffer : 0, sets ? 0 : buffer)) == 0;
  space.read(buffer, bytes.data(), bytes.size());
  space.write(buffer, before.data(), before.size());
  action = decodeAction(bytes.data(), is64Bit());
  return done;
}

std::optional<fallback::Action> Injector::trapAction() {
  fallback::Action action{};
  return exchangeTrapAction(action, false) ? std::optional(action) : std::nullopt;
}

bool Injector::setTrapAction(const fallback::Action& action) {
  fallback::Action copy = action;
  return exchangeTrapAction(copy, true);
}
