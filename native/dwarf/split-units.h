// Joins skeleton units to the split units that -gsplit-dwarf keeps in other files. The caller finds those files.
#pragma once

#include <elfutils/libdw.h>

#include <cstdint>
#include <vector>

struct Skeleton {
  void* die;
  uint64_t id;
  // Of the .dwo file, and of the compilation. Either may be empty.
  const char* name;
  const char* folder;
};

// Must be called before any unit is read.
std::vector<Skeleton> skeletonsOf(Dwarf* dwarf);

// The ids of the split units in a .dwo file.
std::vector<uint64_t> splitUnitsIn(int fd);

class SplitUnits {
 public:
  // libdw tries only once for each skeleton, so an `fd` of -1 keeps it from searching by itself later.
  // `sharesTypes` says that the file's type units are those of one that was linked before.
  bool link(Dwarf_Die* skeleton, int fd, bool sharesTypes);

  [[nodiscard]] const std::vector<Dwarf*>& withOwnTypes() const { return withOwnTypes_; }

  // For the entries that libdw does not find from the main file: those in a split file's type units.
  bool findEntry(void* address, Dwarf_Die* die) const;

 private:
  std::vector<Dwarf*> files_;
  std::vector<Dwarf*> withOwnTypes_;
  // A copy of the string section `copied_`, with room for a path after its last string.
  std::vector<char> strings_;
  const Elf_Data* copied_ = nullptr;
};
