#include "hooks.h"

#include <sys/auxv.h>

#include <cstring>

#include "../../agent/hooks.h"
#include "../os/loaded_objects.h"

// The code of a `HookTrampoline`. It looks the call's number up in a table, so that most calls of libc's `syscall()`
// skip the filter.
asm(R"(
  .pushsection .rodata
trampolineTemplate:
  .nops 5
  movzbl %al, %ecx
  lea 0(%rip), %r11
  cmpb $0, (%r11, %rcx)
  je 1f
  lea trampolineTemplate(%rip), %r11
  jmp *trampolineTemplate + 72(%rip)
  .org trampolineTemplate + 40, 0xcc
  syscall
  mov trampolineTemplate + 80(%rip), %rcx
  lock incq (%rcx)
  .org trampolineTemplate + 53
  .org trampolineTemplate + 64, 0xcc
1:
  syscall
  .org trampolineTemplate + 72, 0xcc
  .popsection
)");

extern "C" __attribute__((visibility("hidden"))) const uint8_t trampolineTemplate[];

namespace {

using agent::HookExit;
using namespace std::string_view_literals;
using LongJump = std::array<uint8_t, 5>;
using TwoBytes = std::array<uint8_t, 2>;

constexpr TwoBytes kSyscall{0x0f, 0x05};
// A nop's opcode comes before its padding.
constexpr uint64_t kNopOpcodeBytes = 3;

struct alignas(64) HookTrampoline {
  static constexpr uint64_t kAfterTableAddress = 15;
  static constexpr uint64_t kJumpAfterChange = 53;

  std::array<uint8_t, 72> code;
  uint64_t filter;
  uint64_t epoch;
  // Lets recovery take the hook out after the tracer's death.
  Hook hook;
};

struct Page {
  static constexpr uint64_t kMagic = 0x736b6f6f68727064;  // "dprhooks"

  uint64_t magic;
  // By the low byte of a call's number.
  std::array<uint8_t, 256> mayMatter;
  std::array<HookTrampoline, 29> trampolines;
};

static_assert(sizeof(Page) <= kPageSize && offsetof(HookTrampoline, filter) == 72 && HookExit::kChanging == 40 &&
              HookExit::kPlain == 64);

LongJump jumpFrom(uint64_t from, uint64_t to) {
  LongJump jump{0xe9};
  vm::storeBytes(&jump[1], to - (from + jump.size()), 4);
  return jump;
}

uint64_t longJumpAt(const Hook& hook) { return hook.padding != 0 ? hook.padding : hook.start(); }
LongJump longJumpOf(const Hook& hook) { return jumpFrom(longJumpAt(hook), hook.trampoline); }
TwoBytes shortJumpOf(const Hook& hook) { return {0xeb, static_cast<uint8_t>(hook.padding - hook.call - 2)}; }

bool isPatched(const Memory& memory, const Hook& hook) {
  return memory.load<LongJump>(longJumpAt(hook)) == longJumpOf(hook);
}

bool isWhole(const Memory& memory, const Hook& hook) {
  return isPatched(memory, hook) && (hook.padding == 0 || memory.load<TwoBytes>(hook.call) == shortJumpOf(hook));
}

HookTrampoline trampolineOf(const Hook& hook, const Hooks::Target& target) {
  HookTrampoline made{{}, target.filter, target.epoch, hook};
  memcpy(made.code.data(), trampolineTemplate, made.code.size());
  const auto jump = [&](uint64_t at, uint64_t to) {
    std::ranges::copy(jumpFrom(hook.trampoline + at, to), &made.code[at]);
  };
  const uint64_t table = pageOf(hook.trampoline) + offsetof(Page, mayMatter);
  vm::storeBytes(&made.code[HookTrampoline::kAfterTableAddress - 4],
                 table - hook.trampoline - HookTrampoline::kAfterTableAddress, 4);
  jump(HookTrampoline::kJumpAfterChange, hook.call + kSyscall.size());
  if (hook.padding != 0) {
    jump(HookExit::kPlain + kSyscall.size(), hook.call + kSyscall.size());
  } else {
    std::ranges::copy(hook.lead, made.code.begin());
    jump(HookExit::kPlain, hook.call);
  }
  return made;
}

// The short jump is preferred: the instruction before the `syscall` may start a function, where a uprobe that comes and
// goes would break a long jump. But with the short jump the call runs in the trampoline. That suits neither
// `syscall()`, which may wait for long, nor clone, whose child starts after the instruction.
std::optional<Hook> chooseForm(const Hooks::Target& target, uint64_t base, const CallSite& site) {
  Hook hook{base + site.offset, 0, 0, site.lead.value_or(LongJump{}), site.number};
  if (target.memory.load<TwoBytes>(hook.call) != kSyscall || target.isProbed(hook.call, kSyscall.size()))
    return std::nullopt;
  const bool staysInPlace = site.number == CallSite::kAnyNumber || site.number == __NR_clone;
  for (const uint64_t offset : staysInPlace ? std::vector<uint64_t>() : site.paddings) {
    const uint64_t padding = base + offset;
    if (target.memory.load<LongJump>(padding) != LongJump{}) continue;
    if (target.isProbed(padding - kNopOpcodeBytes, kNopOpcodeBytes + sizeof(LongJump))) continue;
    hook.padding = padding;
    return hook;
  }
  const bool isFree = site.lead && target.memory.load<LongJump>(hook.start()) == hook.lead &&
                      !target.isProbed(hook.start(), hook.lead.size());
  return isFree ? std::optional(hook) : std::nullopt;
}

// If one of these calls is not found in a C library, the library makes it in a way that we cannot hook.
unsigned effectsNotFound(const std::vector<CallSite>& sites) {
  unsigned effects = 0;
  for (const int number :
       {CallSite::kAnyNumber, __NR_mmap, __NR_munmap, __NR_mprotect, __NR_brk, __NR_execve, __NR_prctl}) {
    if (std::ranges::find(sites, number, &CallSite::number) == sites.end())
      effects |= CallSite{0, number, {}, {}}.effects();
  }
  return effects;
}

// Only glibc's start-up code puts this note into a program.
bool hasGnuAbiTag(const Memory& memory, uint64_t start) {
  const std::vector<char> head = memory.loadAll<char>(start, kPageSize);
  return std::string_view(head.data(), head.size()).find("\4\0\0\0\x10\0\0\0\1\0\0\0GNU\0"sv) != std::string_view::npos;
}

}  // namespace

Hooks::Role Hooks::roleOf(pid_t task, const Memory& memory, const procfs::Mappings& mappings,
                          const procfs::Mapping& code) {
  uint64_t start = 0;
  for (const procfs::Mapping& mapping : mappings) {
    if (mapping.start <= code.start && mapping.file == code.file && mapping.offset == 0) start = mapping.start;
  }
  for (const std::string& name : LoadedObject(memory, start).texts(DT_SONAME)) {
    return name == "libc.so.6" ? Role::Library : name == "ld-linux-x86-64.so.2" ? Role::Loader : Role::Other;
  }
  const bool isStatic = procfs::auxiliaryValue(task, AT_BASE) == 0 && code.name == procfs::link(task, "exe");
  return isStatic && hasGnuAbiTag(memory, start) ? Role::StaticProgram : Role::Other;
}

bool Hooks::awaitsLibrary(pid_t task, const Memory& memory, const procfs::Mappings& mappings) {
  bool hasLoader = false;
  for (const procfs::Mapping& mapping : mappings) {
    const Role role = isFileCode(mapping) ? roleOf(task, memory, mappings, mapping) : Role::Other;
    if (role == Role::Library) return false;
    hasLoader = hasLoader || role == Role::Loader;
  }
  return hasLoader;
}

void Hooks::place(const Target& target, const procfs::Mappings& mappings) {
  if (areOut_ || mappings.empty()) return;
  std::erase_if(codes_, [&](const auto& entry) {
    const auto& [start, code] = entry;
    const procfs::Mapping* mapping = procfs::mappingAt(mappings, start);
    if (code.hooks.empty()) return mapping == nullptr || mapping->file != code.file;
    // A program may copy its code, with our hooks, to huge pages at the same address.
    if (std::ranges::any_of(code.hooks, [&](const Hook& hook) { return isPatched(target.memory, hook); })) return false;
    freePages_.push_back(pageOf(code.hooks[0].trampoline));
    return true;
  });
  for (const procfs::Mapping& mapping : mappings) {
    const auto isKnown = [&](const auto& entry) {
      return entry.first == mapping.start ||
             (!entry.second.hooks.empty() && entry.second.file == mapping.file && mapping.start > entry.first &&
              mapping.start <= entry.second.hooks.back().call);
    };
    if (!isFileCode(mapping) || std::ranges::any_of(codes_, isKnown)) continue;
    Code& code = codes_[mapping.start] = {mapping.file, Role::Other, 0, {}};
    if (findCallSites(target.task, target.memory, mapping).empty()) continue;
    code.role = roleOf(target.task, target.memory, mappings, mapping);
    hookCode(target, mapping, code);
  }
}

// Other files are not patched: with no decoder, what reads as a system call there may be data.
void Hooks::hookCode(const Target& target, const procfs::Mapping& mapping, Code& code) {
  const std::vector<CallSite>& sites = findCallSites(target.task, target.memory, mapping);
  if (code.role == Role::Library) code.unseenEffects = effectsNotFound(sites);
  for (const CallSite& site : sites) {
    std::optional<Hook> hook = code.role == Role::Other ? std::nullopt : chooseForm(target, mapping.start, site);
    if (hook) hook->trampoline = nextTrampoline(target, mapping.start, code);
    if (hook && hook->trampoline != 0 && target.memory.store(hook->trampoline, trampolineOf(*hook, target)) &&
        target.memory.store(longJumpAt(*hook), longJumpOf(*hook))) {
      code.hooks.push_back(*hook);
      if (hook->padding == 0 || target.memory.store(hook->call, shortJumpOf(*hook))) continue;
    }
    const bool loads = code.role != Role::Other && (site.number == __NR_mmap || site.number == __NR_munmap);
    code.unseenEffects |= site.effects() | (loads ? kLoading : 0);
  }
}

uint64_t Hooks::nextTrampoline(const Target& target, uint64_t near, const Code& code) {
  constexpr uint64_t kNear = uint64_t{1} << 30;
  const auto isNear = [&](uint64_t page) { return page - near + kNear < 2 * kNear; };
  if (code.hooks.size() % Page().trampolines.size() != 0) return code.hooks.back().trampoline + sizeof(HookTrampoline);
  const auto unused = std::ranges::find_if(freePages_, isNear);
  const uint64_t start = unused != freePages_.end() ? *unused : target.mapPage(near);
  if (start == 0) return 0;
  if (std::erase(freePages_, start) == 0) pages_.push_back(start);
  Page page{Page::kMagic, {}, {}};
  for (int number = 0; number < 2 * static_cast<int>(page.mayMatter.size()); number++) {
    if (isHookedCall(number)) page.mayMatter.at(number % page.mayMatter.size()) = 1;
  }
  return isNear(start) && target.memory.store(start, page) ? start + offsetof(Page, trampolines) : 0;
}

void Hooks::takeOut(const Memory& memory) {
  if (std::exchange(areOut_, true)) return;
  for (const auto& [start, code] : codes_) {
    for (const Hook& hook : code.hooks) {
      const LongJump own = hook.padding != 0 ? LongJump{} : hook.lead;
      if (hook.padding != 0 && memory.load<TwoBytes>(hook.call) == shortJumpOf(hook)) memory.store(hook.call, kSyscall);
      if (isPatched(memory, hook)) memory.store(longJumpAt(hook), own);
      hasLostAny_ =
          hasLostAny_ || memory.load<TwoBytes>(hook.call) != kSyscall || memory.load<LongJump>(longJumpAt(hook)) != own;
    }
  }
}

void Hooks::adopt(const Memory& memory, const procfs::Mappings& mappings) {
  for (const procfs::Mapping& mapping : mappings) {
    if (!mapping.executable || mapping.writable || mapping.file.inode != 0) continue;
    for (uint64_t start = mapping.start; start < mapping.end; start += kPageSize) {
      if (memory.load<uint64_t>(start) != Page::kMagic) continue;
      pages_.push_back(start);
      for (const HookTrampoline& trampoline : memory.load<Page>(start).trampolines) {
        if (pageOf(trampoline.hook.trampoline) == start && isPatched(memory, trampoline.hook)) {
          codes_[start].hooks.push_back(trampoline.hook);
        }
      }
    }
  }
}

void Hooks::checkCopy(const Memory& child) {
  for (const auto& [start, code] : codes_) {
    if (areIn() && !code.hooks.empty() && !isWhole(child, code.hooks.back())) isIncomplete_ = hasLostAny_ = true;
  }
}

unsigned Hooks::unseenEffects() const {
  unsigned effects = 0;
  bool hasLibrary = false;
  for (const auto& [start, code] : codes_) {
    effects |= code.unseenEffects;
    hasLibrary = hasLibrary || code.role == Role::Library || code.role == Role::StaticProgram;
  }
  return hasLibrary && areIn() && !isIncomplete_ ? effects : unsigned{kAllEffects};
}

std::optional<Hooks::Position> Hooks::positionOf(uint64_t ip) const {
  for (const auto& [start, code] : codes_) {
    for (const Hook& hook : code.hooks) {
      const uint64_t offset = ip - hook.trampoline;
      if (ip == hook.padding && ip != 0) return Position{hook.start(), false};
      if (offset >= sizeof(HookTrampoline)) continue;
      const bool hasCalled = offset > HookExit::kChanging && offset != HookExit::kPlain;
      return Position{hasCalled ? hook.call + kSyscall.size() : hook.start(), hasCalled};
    }
  }
  return std::nullopt;
}

uint64_t Hooks::missedAt(uint64_t ip, uint64_t number) const {
  for (const auto& [start, code] : codes_) {
    for (const Hook& hook : code.hooks) {
      const bool isItsCall = hook.number == CallSite::kAnyNumber || static_cast<uint64_t>(hook.number) == number;
      if (ip == hook.call && hook.padding == 0 && isItsCall && isHookedCall(static_cast<int>(number)))
        return hook.start();
    }
  }
  return 0;
}
