#include "name-index.h"

#include <cstdint>
#include <unordered_set>
#include <utility>

namespace {

// A damaged file must not overflow the stack.
constexpr int kMaxDepth = 256;

bool hasCode(Dwarf_Die* die) { return dwarf_hasattr(die, DW_AT_low_pc) != 0 || dwarf_hasattr(die, DW_AT_ranges) != 0; }

bool hasValue(Dwarf_Die* die) {
  return dwarf_hasattr(die, DW_AT_location) != 0 || dwarf_hasattr(die, DW_AT_const_value) != 0;
}

uint64_t mixed(uint64_t hash, uint64_t part) {
  constexpr uint64_t kPrime = 0x100000001b3;
  return (hash ^ part) * kPrime;
}

struct RecordCollector {
  RecordIndex records;
  // Every unit that includes a header repeats its definitions. This has a hash of the scope, name and size of each.
  std::unordered_set<uint64_t> seen;

  // NOLINTNEXTLINE(misc-no-recursion): namespaces and classes nest, and the depth is bounded
  void add(Dwarf_Die* parent, uint64_t scope, int depth) {
    Dwarf_Die die;
    if (depth > kMaxDepth || dwarf_child(parent, &die) != 0) return;
    do {
      const int tag = dwarf_tag(&die);
      const bool isRecord = tag == DW_TAG_structure_type || tag == DW_TAG_union_type || tag == DW_TAG_class_type;
      if (!isRecord && tag != DW_TAG_namespace) continue;
      const char* name = dwarf_diename(&die);
      uint64_t hash = mixed(scope, std::hash<std::string_view>{}(name == nullptr ? "" : name));
      // An entry that completes a declaration has the scope of that, and not of its own place.
      if (dwarf_hasattr(&die, DW_AT_specification) != 0) hash = mixed(hash, std::hash<void*>{}(die.addr));
      const bool isDefined = isRecord && name != nullptr && dwarf_hasattr(&die, DW_AT_declaration) == 0;
      if (isDefined && seen.insert(mixed(hash, dwarf_bytesize(&die))).second) records[name].push_back(die.addr);
      add(&die, hash, depth + 1);
    } while (dwarf_siblingof(&die, &die) == 0);
  }
};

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
  RecordCollector collector;
  splitFiles.insert(splitFiles.begin(), {dwarf, dwarf_getalt(dwarf)});
  for (Dwarf* file : splitFiles) {
    Dwarf_CU* unit = nullptr;
    Dwarf_Die die;
    Dwarf_Die split;
    uint8_t type = 0;
    while (dwarf_get_units(file, unit, &unit, nullptr, &type, &die, &split) == 0) {
      collector.add(type == DW_UT_skeleton && split.addr != nullptr ? &split : &die, 0, 0);
    }
  }
  return std::move(collector.records);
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
