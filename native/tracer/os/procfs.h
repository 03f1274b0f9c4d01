// What /proc says of a task. A task that has ended gives empty answers.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <string>
#include <vector>

#include "../../vm/bytes.h"

using vm::kPageSize;

constexpr uint64_t pageOf(uint64_t address) { return address & ~(kPageSize - 1); }

constexpr uint64_t roundUp(uint64_t size, uint64_t unit) { return (size + unit - 1) / unit * unit; }

// Empty if the file cannot be read. Throws if the cause is our own lack of descriptors or memory.
std::string readFile(const std::string& path);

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
std::string link(pid_t task, const std::string& name);
// Whether this link in the task's /proc folder has the same target as ours.
bool sharesLink(pid_t task, const std::string& name);
bool sharesNamespace(pid_t task, const std::string& kind);
// A value of the auxiliary vector of a 64-bit task, or 0.
uint64_t auxiliaryValue(pid_t task, uint64_t type);
// A line of `status`, after its key.
std::string statusField(pid_t task, const std::string& key);
// `key` names a set of bits, such as SigIgn or CapEff.
uint64_t signalSet(pid_t task, const std::string& key);
// The first number of such a line, or 0.
uint64_t statusNumber(pid_t task, const std::string& key);
// A field of `stat` after the name, numbered as in proc(5).
std::string statField(pid_t task, int number);
bool hasEnded(pid_t task);
// A worker thread of io_uring, vhost or KVM, which never runs the process's code.
bool isKernelWorker(pid_t task);
// A shadow stack keeps a second copy of each return address, and kills a thread that returns to any other. This is also
// true before glibc has switched it on, which it does as the process starts.
bool mayHaveShadowStack(pid_t task);
std::string nameOf(pid_t task);
std::vector<pid_t> threadsOf(pid_t process);
std::vector<pid_t> childrenOf(pid_t process);
Mappings mappings(pid_t task);
Mappings detailedMappings(pid_t task);
const Mapping* mappingAt(const Mappings& mappings, uint64_t address);
// The file's id in /proc/PID/maps, which on overlayfs and btrfs differs from that of stat(2).
FileId mappedIdOf(int fd);

}  // namespace procfs
