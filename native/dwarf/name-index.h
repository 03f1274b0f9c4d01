// Finds code and global variables by name. Few files carry an index, and none lists inlined copies, so we build one.
#pragma once

#include <dwarf.h>
#include <elfutils/libdw.h>

#include <functional>
#include <string_view>
#include <unordered_map>
#include <vector>

// Calls back with the entry of each compilation unit, and the one that has its addresses. They differ for a .dwo file.
template <typename Callback>
void forEachUnit(Dwarf* dwarf, Callback callback) {
  Dwarf_CU* unit = nullptr;
  uint8_t type = 0;
  Dwarf_Die die;
  Dwarf_Die split;
  while (dwarf_get_units(dwarf, unit, &unit, nullptr, &type, &die, &split) == 0) {
    if (type == DW_UT_compile) callback(die, die);
    if (type == DW_UT_skeleton && split.addr != nullptr) callback(split, die);
  }
}

// Calls back with each function, inlined copy and global variable of a unit, and the function whose code holds it.
using Visitor = std::function<void(Dwarf_Die* die, void* function)>;
void visitDefinitions(Dwarf_Die* unit, const Visitor& visit);

struct Definition {
  void* die;
  // Null for a variable.
  void* function;
};
using NameIndex = std::unordered_map<std::string_view, std::vector<Definition>>;

NameIndex indexNames(Dwarf* dwarf);

// The definitions of structures, unions and classes, for the units that only declare them: one for each scope and size.
using RecordIndex = std::unordered_map<std::string_view, std::vector<void*>>;

// `splitFiles` are searched for type units, which no skeleton leads to.
RecordIndex indexRecords(Dwarf* dwarf, std::vector<Dwarf*> splitFiles);
