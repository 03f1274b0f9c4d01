#include "snapshot.h"

#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <set>

namespace {

constexpr uint64_t kRedZone = 128;
constexpr uint64_t kLongestStack = 64 << 10;
constexpr uint64_t kLongestTail = 16 << 10;

struct Head {
  uint32_t size;
  uint32_t item;
  uint32_t logMax;
  uint32_t pid;
  uint32_t stackSize;
  uint32_t kernelSize;
  uint64_t kernelIp;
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

// What cannot be read stays 0.
std::string copyMemory(vm::Host& host, uint64_t start, uint64_t end) {
  std::string bytes(end - start, '\0');
  for (uint64_t at = start; at < end;) {
    at += host.read(at, &bytes[at - start], end - at);
    at = pageOf(at) + kPageSize;
  }
  return bytes;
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

std::string describe(vm::Host& host, pid_t tid, const procfs::Mapping& mapping) {
  MappingHead head{mapping.start, mapping.end, mapping.offset, mapping.file.inode, 0, 0, kAnonymous, 0};
  std::string tail;
  if (mapping.file.inode != 0) {
    head.kind = kFile;
    noteVersion(head, tid, mapping.name);
    tail = mapping.name + '\0';
  } else if (mapping.name == "[vdso]") {
    head.kind = kVdso;
    tail = copyMemory(host, mapping.start, std::min(mapping.end, mapping.start + kLongestTail));
  }
  head.tailSize = tail.size();
  return bytesOf(head) + tail;
}

}  // namespace

std::string takeSnapshot(vm::Host& host, const Registers& registers, uint32_t item, uint32_t logMax) {
  const auto tid = static_cast<pid_t>(host.fact(vm::Fact::Tid));
  const procfs::Mappings mappings = procfs::mappings(tid);
  std::string stack;
  if (const procfs::Mapping* mapping = procfs::mappingAt(mappings, registers.rsp)) {
    const uint64_t start = registers.rsp - kRedZone;
    stack = copyMemory(host, start, std::min(mapping->end, start + kLongestStack));
  }
  Head head{0, item, logMax, static_cast<uint32_t>(tid), static_cast<uint32_t>(stack.size()), 0, 0, {}};
  memcpy(head.registers.data(), &registers, sizeof head.registers);

  std::set<const procfs::Mapping*> seen;
  std::string described;
  const auto examine = [&](uint64_t word) {
    const procfs::Mapping* mapping = procfs::mappingAt(mappings, word);
    if (mapping != nullptr && mapping->executable && seen.insert(mapping).second) {
      described += describe(host, tid, *mapping);
    }
  };
  std::ranges::for_each(head.registers, examine);
  const uint32_t wordBytes = is64Bit(registers) ? 8 : 4;
  for (size_t at = 0; at + wordBytes <= stack.size(); at += wordBytes) {
    examine(vm::loadBytes(reinterpret_cast<const uint8_t*>(&stack[at]), wordBytes));
  }
  head.size = sizeof head + stack.size() + described.size();
  return bytesOf(head) + stack + described;
}
