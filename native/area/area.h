// What the native interpreter needs to run a program's microcode in an ordinary process.
#pragma once

#include <vector>

#include "../vm/micro.h"
#include "../vm/program.h"
#include "lock.h"

namespace area {

class Memory final : public vm::Data {
 public:
  // `mapped` is the program's data area, which stays the caller's.
  Memory(void* mapped, const vm::Program& program)
      : lock_(mapped, program.settings.lockWait), work_(program.settings.workSize + program.settings.span + 1) {
    area = static_cast<uint8_t*>(mapped);
    work = work_.data();
  }

  bool lock() override { return lock_.acquire(); }
  void unlock() override { lock_.release(); }

 private:
  Lock lock_;
  std::vector<uint8_t> work_;
};

}  // namespace area
