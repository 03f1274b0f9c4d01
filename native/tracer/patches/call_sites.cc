#include "call_sites.h"

#include <sys/stat.h>

#include <cstring>
#include <map>
#include <span>
#include <string_view>

#include "../../agent/hooks.h"

namespace {

using namespace std::string_view_literals;

constexpr uint64_t kChunkBytes = 256 << 10;
// A site's number and paddings lie no further from it than this.
constexpr uint64_t kMargin = 256;
constexpr size_t kFarthestNumber = 32;
constexpr size_t kLeadBytes = 5;
constexpr char kMoveToEax = '\xb8';

// mov %r9, %r8;  mov 8(%rsp), %r9
constexpr std::string_view kGlibcArguments = "\x4d\x89\xc8\x4c\x8b\x4c\x24\x08"sv;
// mov 8(%rsp), %r10;  mov $56, %eax
constexpr std::string_view kGlibcClone = "\x4c\x8b\x54\x24\x08\xb8\x38\0\0\0"sv;
// mov %rcx, %rsi;  mov %rbx, %rdi
constexpr std::string_view kGoArguments = "\x48\x89\xce\x48\x89\xdf"sv;
// nopl 0(%rax, %rax, 1)
constexpr std::string_view kLongNop = "\x0f\x1f\x84\0\0\0\0\0"sv;

bool isAmong(int number, std::span<const int> numbers) { return std::ranges::find(numbers, number) != numbers.end(); }

// The length of a `mov`, `lea` or `xor` such as sets up an argument, or 0.
size_t lengthOfMove(std::string_view code) {
  const auto byte = [&](size_t index) -> unsigned {
    return index < code.size() ? static_cast<uint8_t>(code[index]) : 0;
  };
  const size_t prefix = (byte(0) & 0xf0) == 0x40 ? 1 : 0;
  const unsigned opcode = byte(prefix);
  if ((opcode & 0xf8) == 0xb8) return prefix + (prefix == 1 && (byte(0) & 8) != 0 ? 9 : 5);
  if ("\x31\x33\x63\x89\x8b\x8d\xc7"sv.find(static_cast<char>(opcode)) == std::string_view::npos) return 0;
  const unsigned mode = byte(prefix + 1) >> 6;
  const bool hasIndex = mode != 3 && (byte(prefix + 1) & 7) == 4;
  const bool hasNoBase = mode == 0 && (byte(prefix + (hasIndex ? 2 : 1)) & 7) == 5;
  const size_t displacement = mode == 2 || hasNoBase ? 4 : mode == 1 ? 1 : 0;
  return prefix + 2 + (hasIndex ? 1 : 0) + displacement + (opcode == 0xc7 ? 4 : 0);
}

bool isAllMoves(std::string_view code) {
  while (!code.empty()) {
    const size_t length = lengthOfMove(code);
    if (length == 0 || length > code.size()) return false;
    code.remove_prefix(length);
  }
  return true;
}

// Given the code before what looks like a `syscall` instruction, finds out whether it makes a call that we hook.
std::optional<CallSite> identify(std::string_view before) {
  std::array<uint8_t, kLeadBytes> lead{};
  if (before.size() <= lead.size()) return std::nullopt;
  memcpy(lead.data(), &before[before.size() - lead.size()], lead.size());
  if (before.ends_with(kGlibcArguments)) return CallSite{0, CallSite::kAnyNumber, lead, {}};
  if (before.ends_with(kGoArguments)) return CallSite{0, CallSite::kAnyNumber, std::nullopt, {}};
  if (before.ends_with(kGlibcClone)) return CallSite{0, __NR_clone, lead, {}};
  for (size_t back = kLeadBytes; back <= kFarthestNumber && back < before.size(); back++) {
    const std::string_view moves = before.substr(before.size() - back);
    if (moves[0] != kMoveToEax || !isAllMoves(moves)) continue;
    int number = 0;
    memcpy(&number, &moves[1], sizeof number);
    // After a prefix, the same bytes would set another register.
    const bool mayHavePrefix = (before[before.size() - back - 1] & 0xf1) == 0x41;
    // Any other clone, such as that of fork(), has flags of its own that do not matter to us.
    if (isHookedCall(number) && number != __NR_clone)
      return CallSite{0, number, back == kLeadBytes && !mayHavePrefix ? std::optional(lead) : std::nullopt, {}};
    if (!mayHavePrefix) break;
  }
  return std::nullopt;
}

// `code` starts at that offset of its mapping. Only the sites from `first` to `end` in it are taken.
void scanChunk(std::string_view code, uint64_t offset, size_t first, size_t end, std::vector<CallSite>& sites) {
  for (size_t second = code.find('\x05', first + 1); second <= end; second = code.find('\x05', second + 1)) {
    std::optional<CallSite> site = code[second - 1] == '\x0f' ? identify(code.substr(0, second - 1)) : std::nullopt;
    if (!site) continue;
    site->offset = offset + second - 1;
    const size_t after = second + 1;
    const std::string_view near = code.substr(0, after + INT8_MAX + kLeadBytes);
    for (size_t nop = near.find(kLongNop, after - std::min<size_t>(after, -INT8_MIN)); nop != std::string_view::npos;
         nop = near.find(kLongNop, nop + 1)) {
      site->paddings.push_back(offset + nop + kLongNop.size() - kLeadBytes);
    }
    sites.push_back(*site);
  }
}

template <typename Read>
std::vector<CallSite> scan(uint64_t size, Read read) {
  std::vector<CallSite> sites;
  std::string chunk(kChunkBytes + 2 * kMargin, '\0');
  for (uint64_t start = 0; start < size; start += kChunkBytes) {
    const uint64_t from = start - std::min(start, kMargin);
    const size_t count = read(from, chunk.data(), std::min<uint64_t>(chunk.size(), size - from));
    scanChunk({chunk.data(), count}, from, start - from, start - from + kChunkBytes, sites);
  }
  return sites;
}

}  // namespace

bool isHookedCall(int number) {
  return isAmong(number, agent::kMappingCalls) || isAmong(number, agent::kExecCalls) ||
         isAmong(number, agent::kFilterCalls) || isAmong(number, agent::kOtherHookedCalls);
}

unsigned CallSite::effects() const {
  if (number == kAnyNumber) return kAllEffects;
  if (isAmong(number, agent::kMappingCalls)) return kUnmapping;
  return isAmong(number, agent::kExecCalls) ? kExecuting : isAmong(number, agent::kFilterCalls) ? kFiltering : 0;
}

bool isFileCode(const procfs::Mapping& mapping) {
  return mapping.executable && !mapping.shared && mapping.file.inode != 0;
}

// The file is read if it still exists, since reading the mapping would make all of it resident in the process.
const std::vector<CallSite>& findCallSites(pid_t task, const Memory& memory, const procfs::Mapping& code) {
  static std::map<std::array<uint64_t, 6>, std::vector<CallSite>> known;
  const std::string path = procfs::path(task, "root" + code.name);
  struct stat status {};
  const bool isThere = stat(path.c_str(), &status) == 0 && S_ISREG(status.st_mode) && status.st_ino == code.file.inode;
  const timespec changed = isThere ? status.st_ctim : timespec{};
  const uint64_t size = code.end - code.start;
  const auto [entry, isNew] =
      known.try_emplace({code.file.device, code.file.inode, code.offset, size, static_cast<uint64_t>(changed.tv_sec),
                         static_cast<uint64_t>(changed.tv_nsec)});
  if (!isNew) return entry->second;
  const Descriptor file(isThere ? open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK) : -1);
  entry->second = scan(size, [&](uint64_t offset, char* into, size_t length) -> size_t {
    if (!file) return memory.read(code.start + offset, into, length);
    return std::max<ssize_t>(pread(file.get(), into, length, static_cast<off_t>(code.offset + offset)), 0);
  });
  return entry->second;
}

void findCallSitesAhead(pid_t task) {
  const Memory memory(task);
  if (!memory.isAccessible()) return;
  for (const procfs::Mapping& mapping : procfs::mappings(task)) {
    if (isFileCode(mapping)) findCallSites(task, memory, mapping);
  }
}
