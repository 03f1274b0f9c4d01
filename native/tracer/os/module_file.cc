#include "module_file.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <algorithm>
#include <optional>
#include <sstream>

namespace {

constexpr std::string_view kDeleted = " (deleted)";
// For a mapping that has the id of a module, but another file.
constexpr dev_t kNoDevice = ~dev_t{0};

struct Opened {
  procfs::FileId id;
  bool isOnOverlay;
};

Opened describe(int descriptor) {
  struct stat status {};
  struct statfs volume {};
  fstat(descriptor, &status);
  fstatfs(descriptor, &volume);
  return {{status.st_dev, status.st_ino}, volume.f_type == OVERLAYFS_SUPER_MAGIC};
}

std::optional<Opened> describe(const std::string& path) {
  const Descriptor file(open(path.c_str(), O_PATH | O_CLOEXEC));
  return file ? std::optional(describe(file.get())) : std::nullopt;
}

std::string_view baseNameOf(std::string_view path) {
  if (path.ends_with(kDeleted)) path.remove_suffix(kDeleted.size());
  return path.substr(path.rfind('/') + 1);
}

// An overlay may add high bits to its layer's inode.
bool isSameNumber(uint64_t inode, uint64_t other) { return static_cast<uint32_t>(inode ^ other) == 0; }

// Only root may follow a link in map_files. Others must use the mapping's path, which may name another file by now, so
// its inode is checked.
std::optional<Opened> fileOf(pid_t task, const procfs::Mapping& mapping, const procfs::FileId& wanted) {
  std::ostringstream link;
  link << "map_files/" << std::hex << mapping.start << '-' << mapping.end;
  if (const std::optional<Opened> exact = describe(procfs::path(task, link.str()))) return exact;
  if (mapping.name.ends_with(kDeleted)) return std::nullopt;
  const bool isInOurTree = procfs::sharesNamespace(task, "mnt");
  const std::optional<Opened> named = describe(isInOurTree ? mapping.name : procfs::path(task, "root" + mapping.name));
  if (!named) return std::nullopt;
  const bool isCopiedUp = named->isOnOverlay && named->id == wanted;
  return isCopiedUp || isSameNumber(named->id.inode, mapping.file.inode) ? named : std::nullopt;
}

}  // namespace

ModuleFile::ModuleFile(int descriptor)
    : descriptor_(descriptor),
      mappedId_(procfs::mappedIdOf(descriptor)),
      statId_(describe(descriptor).id),
      isOnOverlay_(describe(descriptor).isOnOverlay),
      baseName_(baseNameOf(procfs::link(getpid(), "fd/" + std::to_string(descriptor)))) {}

bool ModuleFile::isMappedBy(pid_t task, const procfs::Mapping& mapping) const {
  const bool hasId = mapping.file == mappedId_ || std::ranges::find(aliases_, mapping.file) != aliases_.end();
  const bool hasName = baseNameOf(mapping.name) == baseName_;
  const std::optional<Opened> file = hasId || hasName ? fileOf(task, mapping, statId_) : std::nullopt;
  if (!file) return hasId;
  // One of the two may be the file in a layer, and the other the same through the overlay.
  const bool isThroughOverlay =
      file->isOnOverlay != isOnOverlay_ && (hasId || isSameNumber(file->id.inode, statId_.inode));
  if (file->id != statId_ && !isThroughOverlay) return false;
  if (!hasId) aliases_.push_back(mapping.file);
  return true;
}

void ModuleFile::identify(pid_t task, procfs::Mappings& mappings) const {
  procfs::Mapping last;
  bool isOurs = false;
  for (procfs::Mapping& mapping : mappings) {
    if (mapping.file.inode == 0) continue;
    if (mapping.file != last.file || mapping.name != last.name) {
      last = mapping;
      isOurs = isMappedBy(task, mapping);
    }
    if (isOurs) {
      mapping.file = statId_;
    } else if (mapping.file == statId_) {
      mapping.file.device = kNoDevice;
    }
  }
}
