#include "loaded_objects.h"

#include <elf.h>

#include <array>
#include <climits>
#include <cstring>
#include <filesystem>

namespace {

constexpr uint64_t kMostTags = 4096;
constexpr uint64_t kLargestTable = 16 << 20;

bool startsFile(const procfs::Mapping& mapping) {
  return mapping.file.inode != 0 && mapping.offset == 0 && mapping.readable && !mapping.shared;
}

}  // namespace

LoadedObject::LoadedObject(const Memory& memory, uint64_t start) : memory_(memory) {
  const auto identity = memory.load<std::array<char, EI_NIDENT>>(start);
  is64Bit_ = identity[EI_CLASS] == ELFCLASS64;
  if (memcmp(identity.data(), ELFMAG, SELFMAG) != 0) return;
  is64Bit_ ? readDynamicSection<Elf64_Ehdr, Elf64_Phdr, Elf64_Dyn>(start)
           : readDynamicSection<Elf32_Ehdr, Elf32_Phdr, Elf32_Dyn>(start);
}

template <typename Header, typename ProgramHeader, typename Dynamic>
void LoadedObject::readDynamicSection(uint64_t start) {
  const auto header = memory_.load<Header>(start);
  const auto segments = memory_.loadAll<ProgramHeader>(start + header.e_phoff, header.e_phnum);
  const auto first = std::ranges::find(segments, PT_LOAD, &ProgramHeader::p_type);
  const auto dynamic = std::ranges::find(segments, PT_DYNAMIC, &ProgramHeader::p_type);
  if (first == segments.end() || dynamic == segments.end()) return;
  bias_ = start - pageOf(first->p_vaddr);
  const uint64_t count = std::min<uint64_t>(dynamic->p_memsz / sizeof(Dynamic), kMostTags);
  for (const Dynamic& entry : memory_.loadAll<Dynamic>(bias_ + dynamic->p_vaddr, count)) {
    if (entry.d_tag == DT_NULL) break;
    tags_.emplace(entry.d_tag, entry.d_un.d_val);
  }
}

uint64_t LoadedObject::valueOf(int64_t tag) const {
  const auto found = tags_.find(tag);
  return found == tags_.end() ? 0 : found->second;
}

// glibc's loader adds the bias in place; musl's does not, and nobody does for the vDSO.
uint64_t LoadedObject::addressOf(int64_t tag) const { return valueOf(tag) + (valueOf(tag) < bias_ ? bias_ : 0); }

std::vector<std::string> LoadedObject::texts(int64_t tag) const {
  std::vector<std::string> found;
  for (auto [entry, end] = tags_.equal_range(tag); entry != end; ++entry) {
    const auto text = memory_.load<std::array<char, NAME_MAX + 1>>(addressOf(DT_STRTAB) + entry->second);
    found.emplace_back(text.data(), strnlen(text.data(), text.size()));
  }
  return found;
}

std::vector<char> LoadedObject::strings() const {
  return memory_.loadAll<char>(addressOf(DT_STRTAB), std::min(valueOf(DT_STRSZ), kLargestTable));
}

// Every linker puts the strings after the symbols, which saves reading either kind of hash table for their count.
template <typename Symbol>
uint64_t LoadedObject::findSymbol(const std::string& name) const {
  const std::vector<char> table = strings();
  const std::string_view names(table.data(), table.size());
  const std::string_view wanted(name.c_str(), name.size() + 1);
  if (names.find(wanted) == std::string_view::npos) return 0;
  const uint64_t size = std::min(addressOf(DT_STRTAB) - addressOf(DT_SYMTAB), kLargestTable);
  for (const Symbol& symbol : memory_.loadAll<Symbol>(addressOf(DT_SYMTAB), size / sizeof(Symbol))) {
    if (symbol.st_name >= names.size() || !names.substr(symbol.st_name).starts_with(wanted)) continue;
    return symbol.st_shndx == SHN_UNDEF ? 0 : bias_ + symbol.st_value;
  }
  return 0;
}

uint64_t LoadedObject::symbol(const std::string& name) const {
  return is64Bit_ ? findSymbol<Elf64_Sym>(name) : findSymbol<Elf32_Sym>(name);
}

uint64_t findExportedSymbol(const Memory& memory, const procfs::Mappings& mappings, const std::string& name) {
  for (const procfs::Mapping& mapping : mappings) {
    const uint64_t address = startsFile(mapping) ? LoadedObject(memory, mapping.start).symbol(name) : 0;
    const procfs::Mapping* holder = procfs::mappingAt(mappings, address);
    if (holder != nullptr && holder->executable && holder->file == mapping.file) return address;
  }
  return 0;
}

std::set<std::string> neededLibraries(const Memory& memory, const procfs::Mappings& mappings,
                                      const std::string& program) {
  std::map<std::string, std::vector<std::string>> needs;
  for (const procfs::Mapping& mapping : mappings) {
    if (!startsFile(mapping)) continue;
    const LoadedObject object(memory, mapping.start);
    std::vector<std::string> names = object.texts(DT_SONAME);
    names.push_back(mapping.name == program ? "" : std::filesystem::path(mapping.name).filename());
    for (const std::string& name : names) needs.emplace(name, object.texts(DT_NEEDED));
  }
  std::set<std::string> needed;
  for (std::vector<std::string> waiting = needs[""]; !waiting.empty();) {
    const std::string name = std::filesystem::path(waiting.back()).filename();
    waiting.pop_back();
    if (needed.insert(name).second) waiting.insert(waiting.end(), needs[name].begin(), needs[name].end());
  }
  return needed;
}
