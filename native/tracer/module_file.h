// Which mappings are of a module's file. The device and inode in a list of mappings do not settle that: all btrfs
// subvolumes share a device, and an overlay shows either its own inode or its layer's, by the kernel's version.
#pragma once

#include <vector>

#include "descriptor.h"
#include "procfs.h"

class ModuleFile {
 public:
  explicit ModuleFile(int descriptor);

  // What `identify` leaves in the mappings of this file, and in no others.
  const procfs::FileId& id() const { return statId_; }
  void identify(pid_t task, procfs::Mappings& mappings) const;

 private:
  bool isMappedBy(pid_t task, const procfs::Mapping& mapping) const;

  // It holds the locks that tell `--insert` where we patch.
  Descriptor descriptor_;
  // As a list of mappings shows it, and as stat(2) does.
  procfs::FileId mappedId_;
  procfs::FileId statId_;
  bool isOnOverlay_;
  std::string baseName_;
  // The other ids under which it was found, for when a mapping's file can no longer be reached.
  mutable std::vector<procfs::FileId> aliases_;
};
