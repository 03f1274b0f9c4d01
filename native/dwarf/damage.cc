#include "damage.h"

#include <dwarf.h>
#include <gelf.h>

#include <algorithm>
#include <array>
#include <string_view>
#include <vector>

namespace {

constexpr auto kNeeded = std::to_array<std::string_view>({"info", "types", "abbrev", "addr", "line", "line_str", "loc",
                                                          "loclists", "ranges", "rnglists", "str", "str_offsets"});

bool isNeeded(std::string_view name, std::string_view prefix) {
  return name.starts_with(prefix) && std::ranges::count(kNeeded, name.substr(prefix.size())) > 0;
}

// The older, GNU form of compression has no flag, but a mark at the start of the data.
bool hasGnuMark(Elf_Scn* section) {
  const Elf_Data* data = elf_getdata(section, nullptr);
  return data != nullptr && data->d_buf != nullptr &&
         std::string_view(static_cast<const char*>(data->d_buf), data->d_size).starts_with("ZLIB");
}

std::string unitName(Dwarf_Die* unit) {
  const char* name = dwarf_diename(unit);
  return name == nullptr ? "a unit" : name;
}

bool isWhole(const Dwarf_Die& unit) {
  for (std::vector<Dwarf_Die> pending{unit}; !pending.empty();) {
    Dwarf_Die die = pending.back();
    pending.pop_back();
    if (dwarf_tag(&die) == DW_TAG_invalid) return false;
    for (const auto step : {dwarf_siblingof, dwarf_child}) {
      Dwarf_Die next;
      const int ended = step(&die, &next);
      if (ended < 0) return false;
      // A sibling attribute that leads into the children would have them read once for each level.
      if (ended == 0 && (pending.empty() || next.addr < pending.back().addr)) pending.push_back(next);
    }
  }
  return true;
}

}  // namespace

std::string undecodedSection(Elf* elf) {
  size_t names = 0;
  if (elf == nullptr || elf_getshdrstrndx(elf, &names) != 0) return "";
  for (Elf_Scn* section = elf_nextscn(elf, nullptr); section != nullptr; section = elf_nextscn(elf, section)) {
    GElf_Shdr header;
    const char* name = gelf_getshdr(section, &header) == nullptr ? nullptr : elf_strptr(elf, names, header.sh_name);
    if (name == nullptr || header.sh_type == SHT_NOBITS || (header.sh_flags & SHF_GROUP) != 0) continue;
    if (isNeeded(name, ".debug_") && (header.sh_flags & SHF_COMPRESSED) != 0) return name;
    if (isNeeded(name, ".zdebug_") && hasGnuMark(section)) return name;
  }
  return "";
}

std::string damagedEntries(Dwarf* dwarf) {
  Dwarf_CU* unit = nullptr;
  Dwarf_Die die;
  Dwarf_Die split;
  for (uint8_t type = 0;;) {
    const int ended = dwarf_get_units(dwarf, unit, &unit, nullptr, &type, &die, &split);
    if (ended > 0) return "";
    if (ended < 0 || die.addr == nullptr) return "the section .debug_info has a unit whose header is damaged";
    Dwarf_Die* root = type == DW_UT_skeleton && split.addr != nullptr ? &split : &die;
    if (!isWhole(*root)) return "the section .debug_info or .debug_abbrev is damaged, in " + unitName(root);
  }
}

std::string damagedLines(Dwarf_Die* unit) {
  if (dwarf_hasattr_integrate(unit, DW_AT_stmt_list) == 0) return "";
  return "the section .debug_line is damaged or missing, for " + unitName(unit);
}
