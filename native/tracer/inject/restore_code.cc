#include "restore_code.h"

#include <algorithm>

namespace {

constexpr uint64_t kSize = 192;
constexpr uint64_t kMagic = 0x6b63616273657270;  // "presback"
constexpr uint64_t kTrapLength = 3;
constexpr int kRestartAnyway = 512;
constexpr int kRestartBlock = 516;

using Bytes = std::array<uint8_t, kSize>;

// The code follows.
struct Head {
  uint64_t magic;
  uint64_t mask;
  uint64_t ip;
};

static_assert(sizeof(Head) == 24 && (kMagic & UINT32_MAX) == 0x73657270, "fallback_code.cc has these numbers");

enum Register : uint8_t { kAx, kCx, kDx, kBx, kSp, kBp, kSi, kDi, kR8, kR9, kR10, kR11 };

class Writer {
 public:
  Writer(uint64_t start, bool is64Bit) : start_(start), is64Bit_(is64Bit) {}

  const Bytes& bytes() const { return bytes_; }

  void put(uint64_t value, uint32_t size) {
    for (uint32_t index = 0; index < size; index++) bytes_.at(size_++) = value >> 8 * index;
  }

  // The fallback trap handler knows this int3 by the head before it. In a process with a uprobe, the two-byte `int $3`
  // would not trap.
  void trapAndSkipSyscall() { put(kSyscallLength << 16 | 0xeb << 8 | kInt3, kTrapLength); }

  void syscall() { put(is64Bit_ ? 0x050f : 0x80cd, kSyscallLength); }

  void move(Register into, uint64_t value) {
    const bool isWide = is64Bit_ && value > UINT32_MAX;
    if (isWide || into >= kR8) put(0x40 | (isWide ? 8 : 0) | into >> 3, 1);
    put(0xb8 | (into & 7), 1);
    put(value, isWide ? 8 : 4);
  }

  // `add $0x7f, %al` overflows if al is 1, and `sahf` sets the other flags from ah.
  void setArithmeticFlags(uint64_t flags) {
    move(kAx, (flags & 0xff) << 8 | (flags >> 11 & 1));
    put(0x7f04, 2);
    put(0x9e, 1);
  }

  void jumpThrough(uint64_t pointer) {
    put(0x25ff, 2);
    put(is64Bit_ ? pointer - (start_ + size_ + 4) : pointer, 4);
  }

 private:
  uint64_t start_;
  bool is64Bit_;
  Bytes bytes_{};
  uint64_t size_ = 0;
};

int setMaskNumber(bool is64Bit) { return is64Bit ? 14 : 175; }

// The restore code must restart an interrupted system call, as the kernel would have done on the way to the thread's
// own code.
Registers afterRestart(Registers registers) {
  const int error = syscallError(registers);
  if (error < kRestartAnyway || error > kRestartBlock) return registers;
  const uint64_t restartSyscall = is64Bit(registers) ? 219 : 0;
  registers.rax = error == kRestartBlock ? restartSyscall : registers.orig_rax;
  registers.rip -= kSyscallLength;
  return registers;
}

Bytes assemble(uint64_t start, const Registers& r, std::optional<uint64_t> mask) {
  const bool is64 = is64Bit(r);
  Writer code(start, is64);
  for (const uint64_t word : std::array<uint64_t, 3>{kMagic, mask.value_or(0), r.rip}) code.put(word, sizeof word);
  code.trapAndSkipSyscall();
  code.syscall();
  const auto carriers = is64 ? std::array{kDi, kSi, kDx, kR10, kR8, kR9} : std::array{kBx, kCx, kDx, kSi, kDi, kBp};
  if (mask) {
    const std::array<uint64_t, 4> arguments{SIG_SETMASK, start + offsetof(Head, mask), 0, sizeof *mask};
    code.move(kAx, setMaskNumber(is64));
    for (size_t index = 0; index < arguments.size(); index++) code.move(carriers.at(index), arguments.at(index));
    code.syscall();
  }
  code.setArithmeticFlags(r.eflags);
  const std::array values{r.rax, r.rcx, r.rdx, r.rbx, r.rsp, r.rbp, r.rsi, r.rdi, r.r8, r.r9, r.r10, r.r11};
  for (const Register each : carriers) code.move(each, values.at(each));
  for (const Register each : {kAx, kSp}) code.move(each, values.at(each));
  if (is64) {
    for (const Register each : {kCx, kR11}) code.move(each, values.at(each));
  }
  code.jumpThrough(start + offsetof(Head, ip));
  return code.bytes();
}

bool isFree(const Memory& memory, uint64_t start) {
  return std::ranges::equal(memory.loadAll<uint8_t>(start, kSize), Bytes{});
}

bool isOurs(const Memory& memory, uint64_t start) { return memory.load<uint64_t>(start) == kMagic; }

// Looks for zeros at the end of a mapping of code: in the vDSO first, then in the files from the highest down. Code
// that a dead tracer has left is overwritten only as a last resort, since a signal handler may yet return into it.
uint64_t findRoom(const Thread& thread) {
  const Space& space = thread.space();
  procfs::Mappings mappings = procfs::mappings(thread.tid());
  std::reverse(mappings.begin(), mappings.end());
  std::stable_partition(mappings.begin(), mappings.end(), [](const auto& each) { return each.name == "[vdso]"; });
  uint64_t leftover = 0;
  for (const procfs::Mapping& mapping : mappings) {
    const bool isImage = mapping.file.inode != 0 || mapping.name == "[vdso]";
    if (!isImage || !mapping.executable || mapping.shared) continue;
    uint64_t start = mapping.end - kSize;
    for (; start - kSize >= mapping.end - kPageSize && isOurs(space, start); start -= kSize) {
      if (leftover == 0) leftover = start;
    }
    if (isFree(space, start)) return start;
  }
  return leftover;
}

}  // namespace

bool RestoreCode::contains(const Memory& memory, uint64_t ip) {
  const uint64_t end = pageOf(ip) + kPageSize;
  return isOurs(memory, end - roundUp(end - ip, kSize));
}

bool RestoreCode::maySetMask(const seccomp::Filters& filters, bool is64Bit) {
  const seccomp::Arguments arguments{SIG_SETMASK, std::nullopt, 0, sizeof(uint64_t), std::nullopt, std::nullopt};
  return filters.allow({setMaskNumber(is64Bit), arguments, is64Bit ? AUDIT_ARCH_X86_64 : AUDIT_ARCH_I386});
}

RestoreCode::RestoreCode(const Thread& thread, const Registers& registers, std::optional<uint64_t> mask)
    : space_(thread.space()) {
  uint64_t& room = thread.space().restoreCodeAt;
  if (room == 0 || (!isFree(space_, room) && !isOurs(space_, room))) room = findRoom(thread);
  start_ = room != 0 && space_.store(room, assemble(room, afterRestart(registers), mask)) ? room : 0;
}

uint64_t RestoreCode::trapAddress() const { return start_ + sizeof(Head); }

uint64_t RestoreCode::syscallAddress() const { return trapAddress() + kTrapLength; }

void RestoreCode::erase() const { space_.store(start_, Bytes{}); }
