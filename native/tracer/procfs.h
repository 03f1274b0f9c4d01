// What /proc says of a task. A task that has ended gives empty answers.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <string>
#include <vector>

constexpr uint64_t kPageSize = 4096;

constexpr uint64_t pageOf(uint64_t address) { return address & ~(kPageSize - 1); }

namespace procfs {

struct FileId {
  dev_t device = 0;
  uint64_t inode = 0;
  bool operator==(const FileId&) const = default;
};

struct Mapping {
  uint64_t start = 0;
  uint64_t end = 0;
  uint64_t offset = 0;
  FileId file;
  bool readable = false;
  bool writable = false;
  bool executable = false;
  bool shared = false;
  std::string name;
  // Only `detailedMappings` sets these.
  bool hasPrivatePages = false;
  bool dumpable = true;
};

using Mappings = std::vector<Mapping>;

std::string path(pid_t task, const std::string& name);
std::string read(pid_t task, const std::string& name);
// The first number of a line of `status`, or 0.
uint64_t statusNumber(pid_t task, const std::string& key);
// A field of `stat` after the name, numbered as in proc(5).
std::string statField(pid_t task, int number);
bool hasEnded(pid_t task);
std::string nameOf(pid_t task);
std::vector<pid_t> threadsOf(pid_t process);
std::vector<pid_t> childrenOf(pid_t process);
Mappings mappings(pid_t task);
Mappings detailedMappings(pid_t task);
const Mapping* mappingAt(const Mappings& mappings, uint64_t address);
// The file as lists of mappings name it, which on overlayfs and btrfs is not as stat(2) does.
FileId mappedIdOf(int fd);

}  // namespace procfs
