#include "cpu_clock.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "procfs.h"

namespace {

// In the order of `enum perf_event_x86_regs`, less the data selectors, which a 64-bit kernel does not give.
constexpr uint64_t kRegisterMask = 0xff0fff;
constexpr std::array kRegisters{&Registers::rax, &Registers::rbx, &Registers::rcx, &Registers::rdx, &Registers::rsi,
                                &Registers::rdi, &Registers::rbp, &Registers::rsp, &Registers::rip, &Registers::eflags,
                                &Registers::cs,  &Registers::ss,  &Registers::r8,  &Registers::r9,  &Registers::r10,
                                &Registers::r11, &Registers::r12, &Registers::r13, &Registers::r14, &Registers::r15};

int openEvent(pid_t tid, uint64_t period, uint32_t stackBytes, bool seesKernel) {
  perf_event_attr attributes{};
  attributes.size = sizeof attributes;
  attributes.type = PERF_TYPE_SOFTWARE;
  attributes.config = PERF_COUNT_SW_TASK_CLOCK;
  attributes.sample_period = period;
  attributes.sample_type = PERF_SAMPLE_CPU | PERF_SAMPLE_READ | PERF_SAMPLE_REGS_USER | PERF_SAMPLE_STACK_USER;
  attributes.sample_regs_user = kRegisterMask;
  attributes.sample_stack_user = stackBytes;
  attributes.exclude_kernel = seesKernel ? 0 : 1;
  return static_cast<int>(syscall(SYS_perf_event_open, &attributes, tid, -1, -1, PERF_FLAG_FD_CLOEXEC));
}

// `words` follow the record's header.
Sample sampleOf(const perf_event_header& header, const uint64_t* words) {
  Sample sample;
  sample.isInKernel = (header.misc & PERF_RECORD_MISC_CPUMODE_MASK) != PERF_RECORD_MISC_USER;
  sample.cpu = static_cast<uint32_t>(*words++);
  sample.time = *words++;
  if (*words++ == PERF_SAMPLE_REGS_ABI_NONE) return sample;
  for (const auto member : kRegisters) sample.registers.*member = *words++;
  const uint64_t room = *words++;
  sample.stackAt = sample.registers.rsp;
  if (room != 0) sample.stack = {reinterpret_cast<const uint8_t*>(words), words[room / sizeof *words]};
  return sample;
}

}  // namespace

CpuClock::CpuClock(pid_t tid, uint64_t period, uint32_t stackBytes)
    : event_(openEvent(tid, period, stackBytes, true)), period_(period), stackBytes_(stackBytes) {
  if (!event_) {
    seesKernel_ = false;
    event_ = Descriptor(openEvent(tid, period, stackBytes, false));
  }
  if (!event_) return;
  fcntl(event_.get(), F_SETSIG, kWakeSignal);
  fcntl(event_.get(), F_SETOWN, getpid());
  fcntl(event_.get(), F_SETFL, O_ASYNC);
}

uint64_t CpuClock::time() const {
  uint64_t count = 0;
  return read(event_.get(), &count, sizeof count) == sizeof count ? count : 0;
}

void CpuClock::setPeriod(uint64_t period) {
  if (ioctl(event_.get(), PERF_EVENT_IOC_PERIOD, &period) == 0) period_ = period;
}

void CpuClock::Unmap::operator()(perf_event_mmap_page* ring) const { munmap(ring, bytes); }

bool CpuClock::mapRing(size_t bytes) {
  void* start = mmap(nullptr, kPageSize + bytes, PROT_READ | PROT_WRITE, MAP_SHARED, event_.get(), 0);
  if (start != MAP_FAILED) ring_ = {static_cast<perf_event_mmap_page*>(start), {kPageSize + bytes}};
  return hasRing();
}

void CpuClock::drain(const std::function<void(const Sample&)>& onSample, const std::function<void()>& onLoss) {
  if (!ring_) return onLoss();
  static std::array<uint64_t, kLargestSample / sizeof(uint64_t)> record;
  const uint64_t size = ring_.get_deleter().bytes - kPageSize;
  const uint8_t* data = reinterpret_cast<const uint8_t*>(ring_.get()) + kPageSize;
  const auto head = [&] { return __atomic_load_n(&ring_->data_head, __ATOMIC_ACQUIRE); };
  // The kernel reports a loss only with its next sample, which may be long in coming.
  bool wasFull = false;
  for (uint64_t tail = ring_->data_tail, end = head(); tail < end;) {
    perf_event_header header{};
    memcpy(&header, data + tail % size, sizeof header);
    const uint64_t beforeWrap = std::min<uint64_t>(header.size, size - tail % size);
    memcpy(record.data(), data + tail % size, beforeWrap);
    memcpy(reinterpret_cast<uint8_t*>(record.data()) + beforeWrap, data, header.size - beforeWrap);
    wasFull = wasFull || head() - tail + stackBytes_ + kSampleHeadBytes > size;
    tail += header.size;
    __atomic_store_n(&ring_->data_tail, tail, __ATOMIC_RELEASE);
    // The only other records tell of a full ring or of throttling.
    header.type == PERF_RECORD_SAMPLE ? onSample(sampleOf(header, &record[1])) : onLoss();
  }
  if (wasFull) onLoss();
}
