#include "shadow_stack.h"

#include <sstream>

#include "procfs.h"

namespace {

// The values of the `name=value` items with this name, in a list with that separator.
std::vector<std::string> valuesOf(const std::string& name, const std::string& list, char separator) {
  std::vector<std::string> values;
  std::istringstream items(list);
  for (std::string item; std::getline(items, item, separator);) {
    if (item.starts_with(name + "=")) values.push_back(item.substr(name.size() + 1));
  }
  return values;
}

// As in GLIBC_TUNABLES=glibc.malloc.check=1:glibc.cpu.hwcaps=-AVX2,SHSTK
bool asksGlibcForShadowStack(const std::string& environment) {
  for (const std::string& tunables : valuesOf("GLIBC_TUNABLES", environment, '\0')) {
    for (const std::string& features : valuesOf("glibc.cpu.hwcaps", tunables, ':')) {
      if (("," + features + ",").find(",SHSTK,") != std::string::npos) return true;
    }
  }
  return false;
}

}  // namespace

bool mayHaveShadowStack(pid_t task) {
  return procfs::statusField(task, "x86_Thread_features").find("shstk") != std::string::npos ||
         asksGlibcForShadowStack(procfs::read(task, "environ"));
}
