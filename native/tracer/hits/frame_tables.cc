#include "frame_tables.h"

#include <elf.h>

#include <array>
#include <cstring>
#include <string_view>

namespace {

constexpr uint64_t kLongestNotes = 4096;
constexpr uint64_t kLongestData = 16 << 20;
constexpr auto kFramesName = std::to_array(".eh_frame");
using SectionName = std::array<char, kFramesName.size()>;

struct Elf32 {
  using Header = Elf32_Ehdr;
  using Segment = Elf32_Phdr;
  using Section = Elf32_Shdr;
};

struct Elf64 {
  using Header = Elf64_Ehdr;
  using Segment = Elf64_Phdr;
  using Section = Elf64_Shdr;
};

// Gives zeros if the file cannot be read.
template <typename Value>
Value loadFromFile(const Descriptor& file, uint64_t offset) {
  Value value{};
  return pread(file.get(), &value, sizeof value, static_cast<off_t>(offset)) < 0 ? Value{} : value;
}

// A static program may have no `.eh_frame_hdr`, and section headers are not loaded.
template <typename Elf>
void findFramesInProgram(pid_t task, const typename Elf::Header& header, uint64_t bias, vm::CodeObject& object) {
  using Section = typename Elf::Section;
  const Descriptor file(open(procfs::path(task, "exe").c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC));
  const auto sectionAt = [&](uint64_t index) {
    return loadFromFile<Section>(file, header.e_shoff + index * sizeof(Section));
  };
  const uint64_t names = sectionAt(header.e_shstrndx).sh_offset;
  for (uint64_t index = 0; index < header.e_shnum; index++) {
    const Section section = sectionAt(index);
    if ((section.sh_flags & SHF_ALLOC) == 0) continue;
    if (loadFromFile<SectionName>(file, names + section.sh_name) != kFramesName) continue;
    object.kind = vm::CodeKind::Frames;
    object.table = bias + section.sh_addr;
    object.tableSize = section.sh_size;
    return;
  }
}

// Returns whether one of the notes is Go's.
bool findStamp(const Memory& memory, uint64_t notes, uint64_t size, vm::CodeObject& object) {
  bool isGo = false;
  for (uint64_t at = notes; at - notes < std::min(size, kLongestNotes);) {
    const auto note = memory.load<Elf64_Nhdr>(at);
    const uint64_t body = at + sizeof note + roundUp(note.n_namesz, 4);
    const auto owner = memory.load<std::array<char, 4>>(at + sizeof note);
    const bool isGnu = owner == std::to_array(ELF_NOTE_GNU);
    isGo = isGo || owner == std::array<char, 4>{'G', 'o'};
    if (isGnu && note.n_type == NT_GNU_BUILD_ID && note.n_descsz >= sizeof object.stamp) {
      object.stampAt = body;
      object.stamp = memory.load<uint64_t>(body);
    }
    at = body + roundUp(note.n_descsz, 4);
  }
  return isGo;
}

// Searches a segment of data for `runtime.moduledata`, which starts with pointers to the header of the table of
// functions and to the names just after it.
void findGoTable(const Memory& memory, uint64_t data, uint64_t size, vm::CodeObject& object) {
  constexpr uint64_t kNamesAt = 32;
  constexpr uint64_t kLongestHeader = 128;
  constexpr size_t kTextWord = 22;
  const auto words = memory.loadAll<uint64_t>(roundUp(data, sizeof data), std::min(size, kLongestData) / sizeof data);
  for (size_t index = 0; index + kTextWord < words.size() && object.goTable == 0; index++) {
    const uint64_t header = words[index];
    const uint64_t names = words[index + 1] - header;
    const uint64_t text = words[index + kTextWord];
    if (names > kLongestHeader || text < object.start || text >= object.end) continue;
    const auto magic = memory.load<uint32_t>(header);
    if ((magic != vm::kOldGoMagic && magic != vm::kGoMagic) || memory.load<uint64_t>(header + kNamesAt) != names) continue;
    object.goTable = header;
    object.goText = text;
  }
}

// `fileOffset` is that of `address`.
template <typename Elf>
void findTable(pid_t task, const Memory& memory, uint64_t headerAt, uint64_t address, uint64_t fileOffset,
               bool isProgram, vm::CodeObject& object) {
  const auto header = memory.load<typename Elf::Header>(headerAt);
  const auto segments = memory.loadAll<typename Elf::Segment>(headerAt + header.e_phoff, header.e_phnum);
  const auto code = std::ranges::find_if(segments, [&](const auto& segment) {
    return segment.p_type == PT_LOAD && (segment.p_flags & PF_X) != 0 && fileOffset >= pageOf(segment.p_offset) &&
           pageOf(fileOffset) < segment.p_offset + segment.p_filesz;
  });
  if (code == segments.end()) return;
  const uint64_t bias = address - fileOffset + code->p_offset - code->p_vaddr;
  bool hasGoNote = false;
  for (const auto& segment : segments) {
    if (segment.p_type == PT_NOTE) hasGoNote |= findStamp(memory, bias + segment.p_vaddr, segment.p_memsz, object);
    if (segment.p_type != PT_GNU_EH_FRAME || segment.p_memsz == 0) continue;
    object.kind = vm::CodeKind::Header;
    object.table = bias + segment.p_vaddr;
  }
  // A Go program may be built with no note. Like any that Go links itself, it then has no `.eh_frame_hdr` either.
  const bool mayBeGo = hasGoNote || (object.kind == vm::CodeKind::NoTable && isProgram);
  if (object.kind == vm::CodeKind::NoTable && isProgram) findFramesInProgram<Elf>(task, header, bias, object);
  if (!mayBeGo || header.e_ident[EI_CLASS] != ELFCLASS64) return;
  for (const auto& segment : segments) {
    const bool isData = segment.p_type == PT_LOAD && (segment.p_flags & PF_W) != 0;
    if (isData) findGoTable(memory, bias + segment.p_vaddr, segment.p_filesz, object);
  }
}

// Where the start of the mapping's file is mapped, at or below it; or 0.
uint64_t headerOf(const procfs::Mappings& mappings, const procfs::Mapping& mapping) {
  uint64_t found = 0;
  for (const procfs::Mapping& each : mappings) {
    if (each.start <= mapping.start && each.file == mapping.file && each.offset == 0) found = each.start;
  }
  return found;
}

}  // namespace

vm::CodeObject describeCode(pid_t task, const Memory& memory, const procfs::Mappings& mappings,
                            const procfs::Mapping& mapping, uint64_t address) {
  const bool isVdso = mapping.name == "[vdso]";
  const bool isProgram = mapping.file.inode != 0 && mapping.name == procfs::link(task, "exe");
  vm::CodeObject object{mapping.start, mapping.end, 0, 0, 0, 0, vm::CodeKind::Generated, isVdso || isProgram, 0, 0};
  if (mapping.file.inode == 0 && !isVdso) return object;
  const uint64_t headerAt = headerOf(mappings, mapping);
  const auto identity = memory.load<std::array<char, EI_NIDENT>>(headerAt);
  if (std::string_view(identity.data(), SELFMAG) != ELFMAG) return object;
  object.kind = vm::CodeKind::NoTable;
  const auto find = identity[EI_CLASS] == ELFCLASS64 ? findTable<Elf64> : findTable<Elf32>;
  find(task, memory, headerAt, address, address - mapping.start + mapping.offset, isProgram, object);
  return object;
}
