// A process can have only one tracer, so a program that uses ptrace fails while we trace it or its children.
#include "loaded_objects.h"
#include "tracer.h"

namespace {

using namespace std::string_view_literals;

// src/process-engine/fitness.ts looks for the same before a run.
constexpr std::array kSigns{"\0ptrace\0"sv, "__asan_init\0"sv, "__lsan_init\0"sv, "liblsan.so"sv};

}  // namespace

bool mayUsePtrace(const Thread& thread) {
  const std::string program = procfs::link(thread.tid(), "exe");
  for (const procfs::Mapping& mapping : procfs::mappings(thread.tid())) {
    if (mapping.name != program || mapping.offset != 0) continue;
    const std::vector<char> strings = LoadedObject(thread.space(), mapping.start).strings();
    const std::string_view names(strings.data(), strings.size());
    return std::ranges::any_of(kSigns, [&](std::string_view sign) { return names.find(sign) != names.npos; });
  }
  return false;
}

// For a process that has just started a new program. Says whether it is to be let go.
bool Tracer::givesWayToProgram(const Thread& thread) {
  if (!mayUsePtrace(thread)) return false;
  const bool givesWay = session_.plan().givesWayToTracers;
  tellOnce(givesWay ? "gave-way" : "in-the-way", thread, 0);
  return givesWay;
}
