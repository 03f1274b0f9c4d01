// The dynamic sections of the programs and libraries in a process's memory, which may hold anything.
#pragma once

#include <map>
#include <set>
#include <string>

#include "memory.h"

class LoadedObject {
 public:
  // `start` is where its ELF header is.
  LoadedObject(const Memory& memory, uint64_t start);

  // The address of a symbol that it exports, or 0.
  uint64_t symbol(const std::string& name) const;
  // The strings of all dynamic entries with this tag, such as DT_NEEDED.
  std::vector<std::string> texts(int64_t tag) const;
  // The dynamic string table: the names of all imports and exports, each followed by a zero byte.
  std::vector<char> strings() const;

 private:
  template <typename Header, typename ProgramHeader, typename Dynamic>
  void readDynamicSection(uint64_t start);
  template <typename Symbol>
  uint64_t findSymbol(const std::string& name) const;
  uint64_t valueOf(int64_t tag) const;
  uint64_t addressOf(int64_t tag) const;

  const Memory& memory_;
  bool is64Bit_;
  uint64_t bias_ = 0;
  std::multimap<int64_t, uint64_t> tags_;
};

// The address of the symbol's first definition among the process's files, or 0.
uint64_t findExportedSymbol(const Memory& memory, const procfs::Mappings& mappings, const std::string& name);
// The names of the libraries that the program needs, itself or through others. These are never unloaded.
std::set<std::string> neededLibraries(const Memory& memory, const procfs::Mappings& mappings,
                                      const std::string& program);
