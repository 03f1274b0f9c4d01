#include "procfs.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <filesystem>
#include <sstream>

#include "descriptor.h"

std::string readFile(const std::string& path) {
  const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file) throwIfExhausted();
  std::string text;
  std::array<char, kPageSize> chunk;
  ssize_t length = 0;
  while ((length = read(file.get(), chunk.data(), chunk.size())) > 0) text.append(chunk.data(), length);
  if (length < 0) throwIfExhausted();
  return text;
}

namespace procfs {
namespace {

Mapping parseMapping(const std::string& line) {
  Mapping mapping;
  std::istringstream fields(line);
  std::string rights;
  unsigned major = 0;
  unsigned minor = 0;
  char separator = 0;
  fields >> std::hex >> mapping.start >> separator >> mapping.end >> rights >> mapping.offset >> major >> separator >>
      minor >> std::dec >> mapping.file.inode >> std::ws;
  std::getline(fields, mapping.name);
  rights.resize(4);
  mapping.file.device = makedev(major, minor);
  mapping.readable = rights[0] == 'r';
  mapping.writable = rights[1] == 'w';
  mapping.executable = rights[2] == 'x';
  mapping.shared = rights[3] == 's';
  return mapping;
}

Mappings parseMappings(const std::string& text) {
  Mappings all;
  std::istringstream lines(text);
  for (std::string line; std::getline(lines, line);) {
    if (isupper(line[0]) == 0) {
      all.push_back(parseMapping(line));
    } else if (line.starts_with("Anonymous:") || line.starts_with("Swap:")) {
      all.back().hasPrivatePages |= !line.ends_with(" 0 kB");
    } else if (line.starts_with("VmFlags:")) {
      all.back().dumpable = line.find(" dd") == std::string::npos && line.find(" io") == std::string::npos;
    }
  }
  return all;
}

// The values of the `name=value` items with this name, in a list with that separator.
std::vector<std::string> valuesOf(const std::string& name, const std::string& list, char separator) {
  std::vector<std::string> values;
  std::istringstream items(list);
  for (std::string item; std::getline(items, item, separator);) {
    if (item.starts_with(name + "=")) values.push_back(item.substr(name.size() + 1));
  }
  return values;
}

// As in GLIBC_TUNABLES=glibc.malloc.check=1:glibc.cpu.hwcaps=-AVX2,SHSTK
bool asksGlibcForShadowStack(const std::string& environment) {
  for (const std::string& tunables : valuesOf("GLIBC_TUNABLES", environment, '\0')) {
    for (const std::string& features : valuesOf("glibc.cpu.hwcaps", tunables, ':')) {
      if (("," + features + ",").find(",SHSTK,") != std::string::npos) return true;
    }
  }
  return false;
}

}  // namespace

std::string path(pid_t task, const std::string& name) { return "/proc/" + std::to_string(task) + "/" + name; }

std::string read(pid_t task, const std::string& name) { return readFile(path(task, name)); }

std::string link(pid_t task, const std::string& name) {
  std::error_code none;
  return std::filesystem::read_symlink(path(task, name), none);
}

bool sharesLink(pid_t task, const std::string& name) { return link(task, name) == link(getpid(), name); }

bool sharesNamespace(pid_t task, const std::string& kind) { return sharesLink(task, "ns/" + kind); }

uint64_t auxiliaryValue(pid_t task, uint64_t type) {
  const std::string vector = read(task, "auxv");
  std::array<uint64_t, 2> entry{};
  for (size_t at = 0; at + sizeof entry <= vector.size(); at += sizeof entry) {
    memcpy(entry.data(), &vector[at], sizeof entry);
    if (entry[0] == type) return entry[1];
  }
  return 0;
}

std::string statusField(pid_t task, const std::string& key) {
  const std::string status = read(task, "status");
  const size_t at = status.find("\n" + key + ":");
  if (at == std::string::npos) return {};
  const size_t start = at + key.size() + 2;
  return status.substr(start, status.find('\n', start) - start);
}

uint64_t signalSet(pid_t task, const std::string& key) { return strtoull(statusField(task, key).c_str(), nullptr, 16); }

uint64_t statusNumber(pid_t task, const std::string& key) {
  return strtoull(statusField(task, key).c_str(), nullptr, 10);
}

std::string statField(pid_t task, int number) {
  const std::string stat = read(task, "task/" + std::to_string(task) + "/stat");
  std::istringstream fields(stat.substr(stat.rfind(')') + 1));
  std::string field;
  for (int at = 3; at <= number; at++) fields >> field;
  return field;
}

bool hasEnded(pid_t task) {
  const std::string state = statField(task, 3);
  // /proc may hide a task that lives.
  return state.empty() ? getpgid(task) < 0 && errno == ESRCH : state == "Z" || state == "X";
}

bool isKernelWorker(pid_t task) {
  constexpr uint64_t kIoWorkerFlag = 0x10;
  constexpr uint64_t kUserWorkerFlag = 0x4000;
  constexpr uint64_t kAllButKillAndStop = 0xfffffffffffbfeff;
  const uint64_t flags = strtoull(statField(task, 9).c_str(), nullptr, 10);
  // In old kernels the second flag has another meaning, and any thread can have it.
  return (flags & kIoWorkerFlag) != 0 ||
         ((flags & kUserWorkerFlag) != 0 && signalSet(task, "SigBlk") == kAllButKillAndStop);
}

bool mayHaveShadowStack(pid_t task) {
  return statusField(task, "x86_Thread_features").find("shstk") != std::string::npos ||
         asksGlibcForShadowStack(read(task, "environ"));
}

std::string nameOf(pid_t task) {
  const std::string line = read(task, "comm");
  return line.substr(0, line.size() - 1);
}

std::vector<pid_t> threadsOf(pid_t process) {
  std::vector<pid_t> threads;
  DIR* folder = opendir(path(process, "task").c_str());
  if (folder == nullptr) {
    throwIfExhausted();
    return threads;
  }
  while (const dirent* entry = readdir(folder)) {
    if (entry->d_name[0] != '.') threads.push_back(std::stoi(entry->d_name));
  }
  closedir(folder);
  return threads;
}

static std::vector<pid_t> searchForChildrenOf(pid_t process) {
  constexpr int kParentField = 4;
  std::vector<pid_t> children;
  std::error_code none;
  for (const auto& entry : std::filesystem::directory_iterator("/proc", none)) {
    const auto pid = static_cast<pid_t>(strtol(entry.path().filename().c_str(), nullptr, 10));
    if (pid != 0 && statField(pid, kParentField) == std::to_string(process)) children.push_back(pid);
  }
  return children;
}

std::vector<pid_t> childrenOf(pid_t process) {
  // A kernel without CONFIG_PROC_CHILDREN has no lists of children.
  static const bool hasLists = static_cast<bool>(Descriptor(open("/proc/thread-self/children", O_RDONLY | O_CLOEXEC)));
  if (!hasLists) return searchForChildrenOf(process);
  std::vector<pid_t> children;
  for (const pid_t thread : threadsOf(process)) {
    std::istringstream list(read(process, "task/" + std::to_string(thread) + "/children"));
    for (pid_t child = 0; list >> child;) children.push_back(child);
  }
  return children;
}

Mappings mappings(pid_t task) { return parseMappings(read(task, "maps")); }

Mappings detailedMappings(pid_t task) { return parseMappings(read(task, "smaps")); }

const Mapping* mappingAt(const Mappings& mappings, uint64_t address) {
  const auto found = std::ranges::upper_bound(mappings, address, {}, &Mapping::end);
  return found != mappings.end() && found->start <= address ? &*found : nullptr;
}

FileId mappedIdOf(int fd) {
  void* page = mmap(nullptr, kPageSize, PROT_READ, MAP_PRIVATE, fd, 0);
  const Mappings own = mappings(getpid());
  const Mapping* mapping = mappingAt(own, reinterpret_cast<uint64_t>(page));
  munmap(page, kPageSize);
  if (mapping == nullptr) throw std::runtime_error("the module's file cannot be mapped");
  return mapping->file;
}

}  // namespace procfs
