#include "snapshot.h"

#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <set>

#include "../../agent/layout.h"

namespace {

using agent::kRedZone;

constexpr uint64_t kLongestStack = 64 << 10;
constexpr uint64_t kLongestOtherStack = 32 << 10;
constexpr uint64_t kLongestTail = 16 << 10;

struct Head {
  uint32_t size;
  uint32_t item;
  uint32_t logMax;
  uint32_t pid;
  uint32_t stackSize;
  uint32_t kernelSize;
  uint64_t kernelIp;
  uint64_t otherSp;
  uint64_t otherAt;
  // user_regs_struct starts as pt_regs does.
  std::array<uint64_t, 21> registers;
};

enum Kind : uint8_t { kAnonymous, kFile, kVdso };

struct MappingHead {
  uint64_t start;
  uint64_t end;
  uint64_t offset;
  uint64_t inode;
  uint64_t fileSize;
  uint64_t modifiedNs;
  uint64_t kind;
  uint64_t tailSize;
};

template <typename Plain>
std::string bytesOf(const Plain& value) {
  return {reinterpret_cast<const char*>(&value), sizeof value};
}

// Bytes that cannot be read stay 0.
std::string copyMemory(vm::Host& host, uint64_t start, uint64_t end) {
  std::string bytes(end - start, '\0');
  for (uint64_t at = start; at < end;) {
    at += host.read(at, &bytes[at - start], end - at);
    at = pageOf(at) + kPageSize;
  }
  return bytes;
}

std::string copyStack(vm::Host& host, const procfs::Mappings& mappings, uint64_t pointer, uint64_t most) {
  // The pointer of a stack that has overflowed is below its mapping.
  for (const uint64_t address : {pointer, pointer + kPageSize}) {
    const procfs::Mapping* mapping = procfs::mappingAt(mappings, address);
    if (mapping == nullptr || !mapping->writable || pointer < kRedZone) continue;
    return copyMemory(host, pointer - kRedZone, std::min(mapping->end, pointer - kRedZone + most));
  }
  return {};
}

uint64_t valueAt(const std::string& bytes, size_t at, uint32_t size) {
  return vm::loadBytes(reinterpret_cast<const uint8_t*>(&bytes[at]), size);
}

// A signal handler may run on another stack than the code that it interrupted. This finds the first `struct
// sigcontext`, by its selectors, whose stack pointer lies outside the copy. Gives that pointer, or 0.
uint64_t findInterrupted(const std::string& stack, const Registers& registers) {
  const bool wide = is64Bit(registers);
  for (size_t at = 0; at + 32 <= stack.size(); at += 4) {
    if (valueAt(stack, at + (wide ? 24 : 16), 2) != registers.cs) continue;
    if (valueAt(stack, at + (wide ? 30 : 28), 2) != registers.ss) continue;
    const uint64_t pointer = wide ? valueAt(stack, at, 8) : valueAt(stack, at + 24, 4);
    if (pointer - registers.rsp >= stack.size() - kRedZone) return pointer;
  }
  return 0;
}

void noteVersion(MappingHead& head, pid_t tid, const std::string& name) {
  for (const std::string& path : {name, procfs::path(tid, "root" + name)}) {
    struct stat status {};
    if (stat(path.c_str(), &status) != 0 || status.st_ino != head.inode) continue;
    head.fileSize = status.st_size;
    head.modifiedNs = status.st_mtim.tv_sec * uint64_t{1'000'000'000} + status.st_mtim.tv_nsec;
    return;
  }
}

}  // namespace

std::string describeMapping(pid_t tid, const procfs::Mapping& mapping,
                            const std::function<std::string(uint64_t, uint64_t)>& copy) {
  MappingHead head{mapping.start, mapping.end, mapping.offset, mapping.file.inode, 0, 0, kAnonymous, 0};
  std::string tail;
  if (mapping.file.inode != 0) {
    head.kind = kFile;
    noteVersion(head, tid, mapping.name);
    tail = mapping.name + '\0';
  } else if (mapping.name == "[vdso]") {
    head.kind = kVdso;
    tail = copy(mapping.start, std::min(mapping.end, mapping.start + kLongestTail));
  }
  head.tailSize = tail.size();
  return bytesOf(head) + tail;
}

std::string takeSnapshot(vm::Host& host, const Registers& registers, uint32_t item, uint32_t logMax) {
  const auto tid = static_cast<pid_t>(host.fact(vm::Fact::Tid));
  const procfs::Mappings mappings = procfs::mappings(tid);
  std::string stack = copyStack(host, mappings, registers.rsp, kLongestStack);
  Head head{0, item, logMax, static_cast<uint32_t>(tid), 0, 0, 0, findInterrupted(stack, registers), stack.size(), {}};
  stack += copyStack(host, mappings, head.otherSp, kLongestOtherStack);
  head.stackSize = stack.size();
  memcpy(head.registers.data(), &registers, sizeof head.registers);

  std::set<const procfs::Mapping*> seen;
  std::string described;
  const auto examine = [&](uint64_t word) {
    const procfs::Mapping* mapping = procfs::mappingAt(mappings, word);
    if (mapping != nullptr && mapping->executable && seen.insert(mapping).second) {
      described += describeMapping(tid, *mapping, std::bind_front(copyMemory, std::ref(host)));
    }
  };
  std::ranges::for_each(head.registers, examine);
  const uint32_t wordBytes = is64Bit(registers) ? 8 : 4;
  for (size_t at = 0; at + wordBytes <= stack.size(); at += wordBytes) examine(valueAt(stack, at, wordBytes));
  head.size = sizeof head + stack.size() + described.size();
  return bytesOf(head) + stack + described;
}
