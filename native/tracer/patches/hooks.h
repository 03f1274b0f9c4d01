// Jumps on the few system calls of the C library and its loader that matter to us, so that all others need not stop the
// process. Each leads through a trampoline to the filter in native/agent/hooks.cc.
#pragma once

#include <functional>
#include <map>

#include "call_sites.h"

struct Hook {
  // The address of the instruction that the hook replaces.
  uint64_t start() const { return padding != 0 ? call : call - lead.size(); }

  // The address of the `syscall` instruction.
  uint64_t call;
  // The `syscall` is replaced by a short jump to this address, where the operand of a nop holds the long jump. If this
  // is 0, the long jump replaces the instruction before the `syscall`.
  uint64_t padding;
  uint64_t trampoline;
  std::array<uint8_t, 5> lead;
  int number;
};

class Hooks {
 public:
  // What placing hooks needs of the process.
  struct Target {
    pid_t task;
    const Memory& memory;
    uint64_t filter;
    uint64_t epoch;
    // Maps a page of code near the address; 0 if it cannot.
    std::function<uint64_t(uint64_t near)> mapPage;
    // Whether a probe needs any of these bytes.
    std::function<bool(uint64_t start, uint64_t length)> isProbed;
  };

  // A thread on its way through a hook, as the target should see it.
  struct Position {
    uint64_t ip;
    bool hasCalled;
  };

  // Whether the GNU loader is mapped, and has not mapped its C library yet.
  static bool awaitsLibrary(pid_t task, const Memory& memory, const procfs::Mappings& mappings);

  // Hooks the files that were mapped since the last call. No thread may be running in their code.
  void place(const Target& target, const procfs::Mappings& mappings);
  // Removes the hooks for good. No thread may run meanwhile.
  void takeOut(const Memory& memory);
  // Finds the patches that a dead tracer left, and treats them as ours, so that they can be taken out.
  void adopt(const Memory& memory, const procfs::Mappings& mappings);
  // A fork may have copied the memory while hooks were going in.
  void checkCopy(const Memory& child);

  // What the process can do without passing a hook.
  unsigned unseenEffects() const;
  bool isEmpty() const { return pages_.empty(); }
  bool areIn() const { return !isEmpty() && !areOut_; }
  // Also true if a patch was missing when we came to remove it: the target may have a copy of the code that it will put
  // back.
  bool mayBeIn() const { return areIn() || hasLostAny_; }
  const std::vector<uint64_t>& pages() const { return pages_; }
  std::optional<Position> positionOf(uint64_t ip) const;
  // If a thread at `ip` is about to make a hooked call, having passed the hook's start just before it was placed, gives
  // that start; else 0.
  uint64_t missedAt(uint64_t ip, uint64_t number) const;

 private:
  enum class Role : uint8_t { Other, Loader, Library, StaticProgram };

  // A mapping of a file's code.
  struct Code {
    procfs::FileId file;
    Role role = Role::Other;
    unsigned unseenEffects = 0;
    std::vector<Hook> hooks;
  };

  static Role roleOf(pid_t task, const Memory& memory, const procfs::Mappings& mappings, const procfs::Mapping& code);
  void hookCode(const Target& target, const procfs::Mapping& mapping, Code& code);
  uint64_t nextTrampoline(const Target& target, uint64_t near, const Code& code);

  // By the start of the mapping.
  std::map<uint64_t, Code> codes_;
  std::vector<uint64_t> pages_;
  // Pages of trampolines whose C library has been unloaded.
  std::vector<uint64_t> freePages_;
  bool areOut_ = false;
  bool hasLostAny_ = false;
  bool isIncomplete_ = false;
};
