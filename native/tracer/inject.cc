#include "inject.h"

#include <sys/mman.h>

#include <algorithm>
#include <cstring>

namespace {

// Any two bytes of code that read as `syscall`, or `int 0x80`, will do. The vDSO has some, and never a breakpoint.
uint64_t findSyscallInstruction(const Thread& thread, bool is64Bit) {
  procfs::Mappings mappings = procfs::mappings(thread.tid());
  std::stable_partition(mappings.begin(), mappings.end(), [](const auto& each) { return each.name == "[vdso]"; });
  std::array<char, kPageSize> page;
  for (const procfs::Mapping& mapping : mappings) {
    for (uint64_t at = mapping.start; mapping.executable && at < mapping.end; at += kPageSize) {
      const std::string_view code(page.data(), thread.space().read(at, page.data(), page.size()));
      const size_t found = code.find(is64Bit ? "\x0f\x05" : "\xcd\x80");
      if (found != std::string_view::npos) return at + found;
    }
  }
  return 0;
}

guard::Action decodeAction(const uint8_t* bytes, bool is64Bit) {
  const uint32_t word = is64Bit ? 8 : 4;
  const auto field = [&](size_t index, uint32_t size) { return vm::loadBytes(bytes + index * word, size); };
  return {field(0, word), field(1, word), field(2, word), field(3, 8)};
}

}  // namespace

std::vector<uint8_t> encodeAction(const guard::Action& action, bool is64Bit) {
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

bool mayInject(const Thread& thread) {
  const auto sameAsOurs = [&](const char* key) {
    return procfs::statusNumber(thread.tid(), key) == procfs::statusNumber(getpid(), key);
  };
  return procfs::statusNumber(thread.tid(), "Seccomp") == 0 || (sameAsOurs("Seccomp") && sameAsOurs("Seccomp_filters"));
}

Injector::Injector(Thread& thread)
    : thread_(thread), registers_(thread.registers()), instruction_(findSyscallInstruction(thread, is64Bit())) {}

// With all signals blocked, only SIGSTOP can come. It is passed on, and the last stop shows whether it still holds.
Event Injector::runToNextStop(bool interrupting) {
  for (int signal = 0;;) {
    if (interrupting) thread_.interrupt();
    thread_.run(signal);
    const Event event = thread_.awaitStop();
    if (interrupting ? event.is(PTRACE_EVENT_STOP) : event.isSyscall()) return event;
    signal = event.isSignal(SIGSTOP) ? SIGSTOP : 0;
    // The instruction was unmapped under us, or dispatch to a user handler caught the call.
    if (signal == 0 && !event.is(PTRACE_EVENT_STOP) && !interrupting) return event;
  }
}

int64_t Injector::call(int number64, int number32, const std::array<uint64_t, 6>& arguments) {
  if (instruction_ == 0) return -ENOSYS;
  Registers r = registers_;
  r.rip = instruction_;
  r.rax = is64Bit() ? number64 : number32;
  r.orig_rax = ~0ULL;
  const auto carriers = is64Bit() ? std::array{&r.rdi, &r.rsi, &r.rdx, &r.r10, &r.r8, &r.r9}
                                  : std::array{&r.rbx, &r.rcx, &r.rdx, &r.rsi, &r.rdi, &r.rbp};
  for (size_t i = 0; i < arguments.size(); i++) *carriers[i] = arguments[i];
  const uint64_t mask = thread_.signalMask();
  thread_.setSignalMask(~uint64_t{0});
  thread_.setRegisters(r);
  const bool ran = runToNextStop(false).isSyscall() && runToNextStop(false).isSyscall();
  const Registers after = thread_.registers();
  thread_.setRegisters(registers_);
  // Only from this kind of stop does the kernel restart a system call that the thread was in.
  thread_.isInGroupStop = runToNextStop(true).isGroupStop();
  thread_.setSignalMask(mask);
  if (!ran) return -ENOSYS;
  if (const int error = syscallError(after); error != 0) return -error;
  return static_cast<int64_t>(is64Bit() ? after.rax : static_cast<uint32_t>(after.rax));
}

uint64_t Injector::mapCode(uint64_t hint, uint64_t size) {
  return std::max<int64_t>(call(9, 192, {hint, size, PROT_READ | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, ~0ULL, 0}), 0);
}

uint64_t Injector::mapData(uint64_t size) {
  // As a stack it gets no huge pages, for most of it is never touched.
  const uint64_t flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK;
  return std::max<int64_t>(call(9, 192, {0, size, PROT_READ | PROT_WRITE, flags, ~0ULL, 0}), 0);
}

void Injector::unmap(uint64_t start, uint64_t size) { call(11, 91, {start, size}); }

bool Injector::exchangeTrapAction(guard::Action& action, bool sets) {
  const Space& space = thread_.space();
  std::vector<uint8_t> bytes = encodeAction(action, is64Bit());
  std::vector<uint8_t> before(bytes.size());
  const uint64_t buffer = (registers_.rsp - agent::kRedZone - bytes.size()) & ~uint64_t{7};
  if (space.read(buffer, before.data(), before.size()) != before.size()) return false;
  const bool done = space.write(buffer, bytes.data(), bytes.size()) &&
                    call(13, 174, {SIGTRAP, sets ? buffer : 0, sets ? 0 : buffer, sizeof action.mask}) == 0;
  space.read(buffer, bytes.data(), bytes.size());
  space.write(buffer, before.data(), before.size());
  action = decodeAction(bytes.data(), is64Bit());
  return done;
}

std::optional<guard::Action> Injector::trapAction() {
  guard::Action action{};
  return exchangeTrapAction(action, false) ? std::optional(action) : std::nullopt;
}

bool Injector::setTrapAction(const guard::Action& action) {
  guard::Action copy = action;
  return exchangeTrapAction(copy, true);
}
