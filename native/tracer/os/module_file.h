// Which mappings are of a module's file. The device and inode in a list of mappings do not settle that: all btrfs
// subvolumes share a device, and an overlay shows either its own inode or its layer's, by the kernel's version.
#pragma once

#include <vector>

#include "descriptor.h"
#include "procfs.h"

class ModuleFile {
 public:
  explicit ModuleFile(int descriptor);

  // After `identify`, the mappings of this file have this id, and no others do.
  const procfs::FileId& id() const { return statId_; }
  void identify(pid_t task, procfs::Mappings& mappings) const;

 private:
  bool isMappedBy(pid_t task, const procfs::Mapping& mapping) const;

  // Kept open for its file locks, which tell `--insert` where we patch.
  Descriptor descriptor_;
  // The file's id in /proc/PID/maps, and in stat(2).
  procfs::FileId mappedId_;
  procfs::FileId statId_;
  bool isOnOverlay_;
  std::string baseName_;
  // Other ids under which the file was found in /proc/PID/maps, for when a mapping's file can no longer be opened.
  mutable std::vector<procfs::FileId> aliases_;
};
