#include "rseq.h"

#include <linux/rseq.h>

namespace {

// 0 if the thread has none.
uint64_t areaOf(const Thread& thread) {
  constexpr int kGetRseqConfiguration = 0x420f;
  struct {
    uint64_t address;
    uint32_t rest[4];
  } configuration{};
  thread.attempt(kGetRseqConfiguration, sizeof configuration, &configuration);
  return configuration.address;
}

}  // namespace

std::optional<uint32_t> rseqCpuOf(const Thread& thread) {
  const uint64_t area = areaOf(thread);
  int32_t number = -1;
  if (area != 0) thread.space().read(area + offsetof(rseq, cpu_id), &number, sizeof number);
  return number < 0 ? std::nullopt : std::optional<uint32_t>(number);
}

Registers abortSequence(const Thread& thread) {
  Registers registers = thread.registers();
  const uint64_t area = areaOf(thread);
  const uint64_t descriptor = area == 0 ? 0 : thread.space().load<uint64_t>(area + offsetof(rseq, rseq_cs));
  if (descriptor == 0) return registers;
  const auto sequence = thread.space().load<rseq_cs>(descriptor);
  if (registers.rip - sequence.start_ip >= sequence.post_commit_offset) return registers;
  registers.rip = sequence.abort_ip;
  thread.setRegisters(registers);
  return registers;
}
