#include "leftovers.h"

#include <span>

namespace leftovers {
namespace {

// The end of a list, after its changes.
struct Trailer {
  static constexpr uint64_t kMagic = 0x216f646e75727064;  // "dprundo!"

  uint64_t inode;
  uint64_t count;
  uint64_t magic;
};

struct List {
  uint64_t areaEnd;
  std::vector<Change> patches;
  std::vector<Change> semaphores;
};

// The module may have been unloaded, and another file mapped in its place.
bool isInItsFile(const Change& change, uint64_t inode, const procfs::Mappings& mappings) {
  const procfs::Mapping* mapping = procfs::mappingAt(mappings, change.address);
  return mapping != nullptr && !mapping->shared && static_cast<uint32_t>(mapping->file.inode ^ inode) == 0 &&
         mapping->offset + (change.address - mapping->start) == change.fileOffset;
}

// Keeps only the patches that are still in. Each entry is checked, since the process could have written anything there.
List readList(const Memory& memory, const procfs::Mappings& mappings, uint64_t areaEnd, const Trailer& trailer) {
  List list{areaEnd, {}, {}};
  for (const Change& change : memory.loadAll<Change>(areaEnd - listSize(trailer.count), trailer.count)) {
    if (change.length > Change::kLongest || !isInItsFile(change, trailer.inode, mappings)) continue;
    const std::vector<uint8_t> found = memory.loadAll<uint8_t>(change.address, change.length);
    if (change.length == 0) {
      list.semaphores.push_back(change);
    } else if (std::ranges::equal(found, std::span(change.patched).first(change.length))) {
      list.patches.push_back(change);
    }
  }
  return list;
}

std::vector<List> listsIn(const Memory& memory, const procfs::Mappings& mappings) {
  constexpr uint64_t kMostChanges = 1 << 22;
  std::vector<List> lists;
  for (const procfs::Mapping& mapping : mappings) {
    if (!mapping.executable || mapping.writable || mapping.file.inode != 0 || !mapping.name.empty()) continue;
    for (uint64_t end = mapping.start + kPageSize; end <= mapping.end; end += kPageSize) {
      const auto trailer = memory.load<Trailer>(end - sizeof(Trailer));
      if (trailer.magic != Trailer::kMagic || trailer.count > kMostChanges) continue;
      lists.push_back(readList(memory, mappings, end, trailer));
    }
  }
  return lists;
}

}  // namespace

uint64_t listSize(size_t changes) { return changes * sizeof(Change) + sizeof(Trailer); }

void writeList(const Memory& memory, uint64_t areaEnd, uint64_t inode, const std::vector<Change>& changes) {
  memory.write(areaEnd - listSize(changes.size()), changes.data(), changes.size() * sizeof(Change));
  memory.store(areaEnd - sizeof(Trailer), Trailer{inode, changes.size(), Trailer::kMagic});
}

void voidList(const Memory& memory, uint64_t areaEnd) { memory.store(areaEnd - sizeof(Trailer), Trailer{}); }

bool anyIn(const Memory& memory, const procfs::Mappings& mappings) { return !listsIn(memory, mappings).empty(); }

size_t countIn(const Memory& memory, const procfs::Mappings& mappings) {
  size_t count = 0;
  for (const List& list : listsIn(memory, mappings)) count += list.patches.size();
  return count;
}

size_t takeOut(const Memory& memory, const procfs::Mappings& mappings) {
  size_t count = 0;
  for (const List& list : listsIn(memory, mappings)) {
    for (const Change& patch : list.patches) {
      if (memory.write(patch.address, patch.own.data(), patch.length)) count++;
    }
    for (const Change& semaphore : list.semaphores) {
      const auto users = memory.load<uint16_t>(semaphore.address);
      if (users > 0 && !list.patches.empty()) memory.store<uint16_t>(semaphore.address, users - 1);
    }
    voidList(memory, list.areaEnd);
  }
  return count;
}

}  // namespace leftovers
