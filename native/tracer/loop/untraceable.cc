#include "untraceable.h"

#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>

#include "../os/loaded_objects.h"

namespace {

using namespace std::string_view_literals;

// src/engine/process/fitness.ts looks for the same before a run.
constexpr std::array kPtraceMarkers{"\0ptrace\0"sv, "__asan_init\0"sv, "__lsan_init\0"sv, "liblsan.so"sv};

}  // namespace

bool mayUsePtrace(const Thread& thread) {
  const std::string program = procfs::link(thread.tid(), "exe");
  for (const procfs::Mapping& mapping : procfs::mappings(thread.tid())) {
    if (mapping.name != program || mapping.offset != 0) continue;
    const std::vector<char> strings = LoadedObject(thread.space(), mapping.start).strings();
    const std::string_view names(strings.data(), strings.size());
    return std::ranges::any_of(kPtraceMarkers,
                               [&](std::string_view marker) { return names.find(marker) != names.npos; });
  }
  return false;
}

bool wouldLosePrivileges(const Thread& thread, const std::string& file) {
  if (geteuid() == 0) return false;
  struct stat status {};
  struct statvfs volume {};
  if (stat(file.c_str(), &status) != 0 || !S_ISREG(status.st_mode) || access(file.c_str(), X_OK) != 0) return false;
  const bool hasAny = ((status.st_mode & S_ISUID) != 0 && status.st_uid != geteuid()) ||
                      ((status.st_mode & S_ISGID) != 0 && status.st_gid != getegid()) ||
                      getxattr(file.c_str(), "security.capability", nullptr, 0) > 0;
  return hasAny && statvfs(file.c_str(), &volume) == 0 && (volume.f_flag & ST_NOSUID) == 0 &&
         procfs::statusNumber(thread.tid(), "NoNewPrivs") == 0;
}
