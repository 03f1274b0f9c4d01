// What the interpreter needs to run a program's microcode in one of our own processes.
#pragma once

#include "../vm/host.h"
#include "../vm/micro.h"
#include "area.h"

namespace area {

class Memory final : public vm::Data {
 public:
  // A reader, such as a script's timer, sees the variables whole. A hit takes only the locks that its site names.
  enum class Role : uint8_t { Reader, Hit };

  Memory(Area& shared, const vm::Program& program, Role role)
      : shared_(shared), role_(role), work_(program.settings.workSize + program.settings.span + 1) {
    area = shared.start();
    work = work_.data();
  }

 private:
  bool take(vm::Locks which, vm::Host& host) override {
    if (role_ == Role::Reader) return shared_.lockAll();
    if (which == vm::kAreaLock) return shared_.lock(area);
    shard = shared_.shardOf(host.fact(vm::Fact::Tid));
    reinterpret_cast<LockHeader*>(shard)->isUsed = 1;
    return shared_.lock(shard);
  }

  void release(uint64_t /*held*/) override { shared_.unlock(); }

  Area& shared_;
  const Role role_;
  std::vector<uint8_t> work_;
};

}  // namespace area
