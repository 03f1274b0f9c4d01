// A sample of a thread that has run on since, as the interpreter sees it. src/engine/process/abilities.ts refuses what
// would need the thread to be stopped.
#pragma once

#include <cstring>

#include "../os/cpu_clock.h"
#include "stacks.h"
#include "thread_host.h"

class SampleHost final : public ThreadHost {
 public:
  SampleHost(const Session& session, FlightRecorders& recorders, Thread& thread, Sample& sample, uint64_t bias,
             uint32_t unit)
      : ThreadHost(session, recorders, thread, sample.registers, bias, unit), sample_(sample) {}

  // A handler tells a tick in the kernel by `cs`.
  vm::Wide readRegister(vm::Register which) override {
    constexpr uint64_t kKernelCs = 0x10;
    const bool isCs = which.bank == vm::Bank::Segment && which.offset == offsetof(Registers, cs);
    return isCs && sample_.isInKernel ? kKernelCs : ThreadHost::readRegister(which);
  }

  size_t read(uint64_t address, void* into, size_t length) override {
    const uint64_t offset = address - sample_.stackAt;
    if (offset >= sample_.stack.size()) return ThreadHost::read(address, into, length);
    const size_t copied = std::min(length, sample_.stack.size() - offset);
    memcpy(into, &sample_.stack[offset], copied);
    if (copied == length) return length;
    return copied + ThreadHost::read(address + copied, static_cast<uint8_t*>(into) + copied, length - copied);
  }

  uint32_t userStack(uint64_t* into, uint32_t most, bool /*isAtCall*/) override {
    return unwindSample(session_, thread_, *this, sample_, into, most);
  }

 private:
  uint32_t cpu() override { return sample_.cpu; }

  const Sample& sample_;
};
