#include "agent_image.h"

#include <elf.h>
#include <unistd.h>

#include <array>
#include <bit>
#include <cstring>
#include <filesystem>

#include "../os/procfs.h"

namespace {

template <typename Value, typename Bytes>
Value valueAt(const Bytes& bytes, uint64_t offset) {
  Value value{};
  if (offset + sizeof value <= bytes.size()) memcpy(&value, &bytes[offset], sizeof value);
  return value;
}

}  // namespace

const AgentImage* AgentImage::get() {
  static const std::optional<AgentImage> image = read();
  return image ? &*image : nullptr;
}

std::optional<AgentImage> AgentImage::read() {
  const std::string file =
      readFile(std::filesystem::path(procfs::link(getpid(), "exe")).replace_filename("dprobes-agent"));
  const auto header = valueAt<Elf64_Ehdr>(file, 0);
  if (header.e_type != ET_DYN) return std::nullopt;
  AgentImage image;
  uint64_t dynamic = 0;
  for (uint64_t index = 0; index < header.e_phnum; index++) {
    const auto segment = valueAt<Elf64_Phdr>(file, header.e_phoff + index * sizeof(Elf64_Phdr));
    if (segment.p_type == PT_DYNAMIC) dynamic = segment.p_vaddr;
    if (segment.p_type != PT_LOAD) continue;
    if (segment.p_offset + segment.p_filesz > file.size()) return std::nullopt;
    image.bytes_.resize(segment.p_vaddr + segment.p_memsz);
    memcpy(&image.bytes_[segment.p_vaddr], &file[segment.p_offset], segment.p_filesz);
  }
  std::array<uint64_t, DT_NUM> tags{};
  for (Elf64_Dyn entry{}; (entry = valueAt<Elf64_Dyn>(image.bytes_, dynamic)).d_tag != DT_NULL;
       dynamic += sizeof entry) {
    if (entry.d_tag < DT_NUM) tags.at(entry.d_tag) = entry.d_un.d_val;
  }
  for (uint64_t at = 0; at < tags[DT_RELASZ]; at += sizeof(Elf64_Rela)) {
    const auto relocation = valueAt<Elf64_Rela>(image.bytes_, tags[DT_RELA] + at);
    if (relocation.r_info != R_X86_64_RELATIVE || relocation.r_offset + vm::kWord > image.size()) return std::nullopt;
    image.relocations_.emplace_back(relocation.r_offset, relocation.r_addend);
  }
  // The interpreter's vtables need relocations. If we found none, they are in a form that we do not read, such as RELR.
  if (image.relocations_.empty()) return std::nullopt;
  auto offsets = valueAt<std::array<uint32_t, sizeof(agent::Symbols) / 4>>(image.bytes_, header.e_entry);
  for (uint32_t& offset : offsets) offset += header.e_entry;
  image.symbols_ = std::bit_cast<agent::Symbols>(offsets);
  return image;
}

std::vector<uint8_t> AgentImage::loadedAt(uint64_t address) const {
  std::vector<uint8_t> bytes = bytes_;
  for (const auto& [at, target] : relocations_) vm::storeWord(&bytes[at], address + target);
  return bytes;
}
