#include "name-index.h"

namespace {

// A damaged file must not overflow the stack.
constexpr int kMaxDepth = 256;

bool hasCode(Dwarf_Die* die) { return dwarf_hasattr(die, DW_AT_low_pc) != 0 || dwarf_hasattr(die, DW_AT_ranges) != 0; }

bool hasValue(Dwarf_Die* die) {
  return dwarf_hasattr(die, DW_AT_location) != 0 || dwarf_hasattr(die, DW_AT_const_value) != 0;
}

// NOLINTNEXTLINE(misc-no-recursion): namespaces nest, and the depth is bounded
void addRecords(RecordIndex& records, Dwarf_Die* parent, int depth) {
  Dwarf_Die die;
  if (depth > kMaxDepth || dwarf_child(parent, &die) != 0) return;
  do {
    const int tag = dwarf_tag(&die);
    if (tag == DW_TAG_namespace) addRecords(records, &die, depth + 1);
    if (tag != DW_TAG_structure_type && tag != DW_TAG_union_type && tag != DW_TAG_class_type) continue;
    const char* name = dwarf_diename(&die);
    if (name == nullptr || dwarf_hasattr(&die, DW_AT_declaration) != 0) continue;
    const int size = dwarf_bytesize(&die);
    Record& record = records.try_emplace(name, Record{die.addr, size}).first->second;
    if (record.size != size) record.die = nullptr;
  } while (dwarf_siblingof(&die, &die) == 0);
}

// NOLINTNEXTLINE(misc-no-recursion): entries form a tree, and the depth is bounded
void visitChildren(Dwarf_Die* parent, void* function, int depth, const Visitor& visit) {
  Dwarf_Die die;
  if (depth > kMaxDepth || dwarf_child(parent, &die) != 0) return;
  do {
    switch (dwarf_tag(&die)) {
      case DW_TAG_subprogram:
        if (!hasCode(&die)) break;
        visit(&die, die.addr);
        visitChildren(&die, die.addr, depth + 1, visit);
        break;
      case DW_TAG_inlined_subroutine:
        if (function != nullptr && hasCode(&die)) visit(&die, function);
        visitChildren(&die, function, depth + 1, visit);
        break;
      case DW_TAG_variable:
        if (function == nullptr && hasValue(&die)) visit(&die, nullptr);
        break;
      case DW_TAG_structure_type:
      case DW_TAG_class_type:
        // The code of a lambda or a local class is described inside its type.
        if (function != nullptr) visitChildren(&die, function, depth + 1, visit);
        break;
      case DW_TAG_namespace:
      case DW_TAG_module:
      case DW_TAG_lexical_block:
        visitChildren(&die, function, depth + 1, visit);
        break;
      default:
        break;
    }
  } while (dwarf_siblingof(&die, &die) == 0);
}

}  // namespace

RecordIndex indexRecords(Dwarf* dwarf, std::vector<Dwarf*> splitFiles) {
  RecordIndex records;
  splitFiles.insert(splitFiles.begin(), {dwarf, dwarf_getalt(dwarf)});
  for (Dwarf* file : splitFiles) {
    Dwarf_CU* unit = nullptr;
    Dwarf_Die die;
    Dwarf_Die split;
    uint8_t type = 0;
    while (dwarf_get_units(file, unit, &unit, nullptr, &type, &die, &split) == 0) {
      addRecords(records, type == DW_UT_skeleton && split.addr != nullptr ? &split : &die, 0);
    }
  }
  return records;
}

void visitDefinitions(Dwarf_Die* unit, const Visitor& visit) { visitChildren(unit, nullptr, 0, visit); }

NameIndex indexNames(Dwarf* dwarf) {
  NameIndex names;
  forEachUnit(dwarf, [&](Dwarf_Die& unit, Dwarf_Die& /*skeleton*/) {
    visitDefinitions(&unit, [&](Dwarf_Die* die, void* function) {
      if (const char* name = dwarf_diename(die)) names[name].push_back({die->addr, function});
    });
  });
  return names;
}
