#include "split-units.h"

#include <dwarf.h>
#include <gelf.h>

#include <algorithm>
#include <memory>
#include <string>
#include <utility>

namespace {

constexpr size_t kLongestPath = 32;

const char* textOf(Dwarf_Die* die, unsigned name) {
  Dwarf_Attribute attribute;
  const char* text = dwarf_formstring(dwarf_attr(die, name, &attribute));
  return text == nullptr ? "" : text;
}

const char* splitFileName(Dwarf_Die* skeleton) {
  return textOf(skeleton, dwarf_hasattr(skeleton, DW_AT_dwo_name) != 0 ? DW_AT_dwo_name : DW_AT_GNU_dwo_name);
}

Elf_Data* sectionNamed(Elf* elf, const std::string& wanted) {
  size_t names = 0;
  if (elf_getshdrstrndx(elf, &names) != 0) return nullptr;
  for (Elf_Scn* section = elf_nextscn(elf, nullptr); section != nullptr; section = elf_nextscn(elf, section)) {
    GElf_Shdr header;
    const char* name = gelf_getshdr(section, &header) == nullptr ? nullptr : elf_strptr(elf, names, header.sh_name);
    if (name == nullptr || (name != "." + wanted && name != ".z" + wanted)) continue;
    Elf_Data* data = elf_getdata(section, nullptr);
    if (data != nullptr && data->d_buf != nullptr) return data;
  }
  return nullptr;
}

Elf_Data* stringSectionHolding(Elf* elf, const char* text) {
  for (const char* name : {"debug_str", "debug_line_str"}) {
    Elf_Data* data = sectionNamed(elf, name);
    if (data == nullptr) continue;
    if (reinterpret_cast<uintptr_t>(text) - reinterpret_cast<uintptr_t>(data->d_buf) < data->d_size) return data;
  }
  return nullptr;
}

// Calls back with the entry and the id of each unit of this type.
template <typename Callback>
void forEachOfType(Dwarf* dwarf, uint8_t wanted, Callback callback) {
  Dwarf_CU* unit = nullptr;
  uint8_t type = 0;
  Dwarf_Die die;
  while (dwarf_get_units(dwarf, unit, &unit, nullptr, &type, &die, nullptr) == 0) {
    uint64_t id = 0;
    if (type != wanted || dwarf_cu_info(unit, nullptr, nullptr, nullptr, nullptr, &id, nullptr, nullptr) != 0) continue;
    callback(&die, id);
  }
}

// In DWARF 4, libdw takes a skeleton that has children (-fsplit-dwarf-inlining) for a split unit. The children only
// repeat what the split unit has, so they are disowned in our private mapping of the abbreviations.
void disownSkeletonChildren(Elf* elf) {
  const Elf_Data* tables = sectionNamed(elf, "debug_abbrev");
  if (tables == nullptr || sectionNamed(elf, "debug_addr") == nullptr) return;
  // libdw remembers the type of each unit that it has seen, so a second reader does the search.
  const std::unique_ptr<Dwarf, decltype(&dwarf_end)> scout(dwarf_begin_elf(elf, DWARF_C_READ, nullptr), dwarf_end);
  std::vector<Dwarf_Off> starts;
  forEachOfType(scout.get(), DW_UT_split_compile, [&](Dwarf_Die* die, uint64_t /*id*/) {
    Dwarf_Off table = 0;
    Dwarf_Die root;
    if (dwarf_cu_die(die->cu, &root, nullptr, &table, nullptr, nullptr, nullptr, nullptr) == nullptr) return;
    size_t length = 0;
    for (Dwarf_Off at = 0;; at += length) {
      Dwarf_Abbrev* entry = dwarf_getabbrev(die, at, &length);
      // NOLINTNEXTLINE(performance-no-int-to-ptr): libdw's own mark for the end of a table
      if (entry == nullptr || entry == DWARF_END_ABBREV) break;
      if (dwarf_getabbrevtag(entry) == DW_TAG_compile_unit) starts.push_back(table + at);
    }
  });
  auto* const bytes = static_cast<uint8_t*>(tables->d_buf);
  for (Dwarf_Off at : starts) {
    // An abbreviation starts with its code in LEB128, its tag, and whether it has children.
    while (at < tables->d_size && bytes[at] >= 0x80) at++;
    if (at + 2 < tables->d_size) bytes[at + 2] = DW_CHILDREN_no;
  }
}

}  // namespace

std::vector<Skeleton> skeletonsOf(Dwarf* dwarf) {
  disownSkeletonChildren(dwarf_getelf(dwarf));
  std::vector<Skeleton> skeletons;
  forEachOfType(dwarf, DW_UT_skeleton, [&](Dwarf_Die* die, uint64_t id) {
    skeletons.push_back({die->addr, id, splitFileName(die), textOf(die, DW_AT_comp_dir)});
  });
  return skeletons;
}

std::vector<uint64_t> splitUnitsIn(int fd) {
  const std::unique_ptr<Dwarf, decltype(&dwarf_end)> dwarf(dwarf_begin(fd, DWARF_C_READ), dwarf_end);
  std::vector<uint64_t> ids;
  forEachOfType(dwarf.get(), DW_UT_split_compile, [&](Dwarf_Die* /*die*/, uint64_t id) { ids.push_back(id); });
  return ids;
}

// libdw has no call that takes a split file: it opens the name in the skeleton. So while it does, it is shown a copy of
// the strings in which that name is the path of our descriptor.
bool SplitUnits::link(Dwarf_Die* skeleton, int fd, bool sharesTypes) {
  const char* name = splitFileName(skeleton);
  Elf_Data* section = stringSectionHolding(dwarf_getelf(dwarf_cu_getdwarf(skeleton->cu)), name);
  Dwarf_Die split{};
  const auto open = [&] { dwarf_cu_info(skeleton->cu, nullptr, nullptr, nullptr, &split, nullptr, nullptr, nullptr); };
  if (section == nullptr) {
    open();
  } else {
    char* const original = static_cast<char*>(section->d_buf);
    if (std::exchange(copied_, section) != section) {
      strings_.assign(original, original + section->d_size);
      strings_.resize(section->d_size + kLongestPath);
    }
    std::string path = "/proc/self/fd/" + std::to_string(fd) + '\0';
    const auto copiedName = strings_.begin() + (name - original);
    const auto exchangeNames = [&] { std::swap_ranges(path.begin(), path.end(), copiedName); };
    exchangeNames();
    section->d_buf = strings_.data();
    open();
    section->d_buf = original;
    exchangeNames();
  }
  if (split.addr == nullptr) return false;
  files_.push_back(dwarf_cu_getdwarf(split.cu));
  if (!sharesTypes) withOwnTypes_.push_back(files_.back());
  return true;
}

bool SplitUnits::findEntry(void* address, Dwarf_Die* die) const {
  return std::ranges::any_of(files_, [&](Dwarf* file) { return dwarf_die_addr_die(file, address, die) != nullptr; });
}
