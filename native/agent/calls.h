// The system calls that the agent makes. The tracer tells each thread which of them its seccomp filters allow.
#pragma once

#include <asm/unistd.h>
#include <linux/futex.h>
#include <linux/prctl.h>
#include <stdint.h>

namespace agent {

enum class Call : uint8_t {
  CheckRead,
  Wake,
  Wait,
  CheckWrite,
  Name,
  Clock,
  // These give an id, and cannot fail.
  Uid,
  Parent,
  Group,
  Session,
  EffectiveUid,
  Gid,
  EffectiveGid,
};

constexpr uint32_t kCallCount = static_cast<uint32_t>(Call::EffectiveGid) + 1;
constexpr uint32_t kIdCount = kCallCount - static_cast<uint32_t>(Call::Uid);
constexpr int kMonotonicClock = 1;

struct CallShape {
  // Stands for an argument that the caller gives.
  static constexpr uint64_t kGiven = ~uint64_t{0};

  int number;
  uint64_t arguments[6];
};

constexpr CallShape shapeOf(Call call) {
  constexpr uint64_t kGiven = CallShape::kGiven;
  // Adds 0 to a word, and wakes a waiter only if the word has this unlikely value.
  constexpr uint64_t kAddNothing = FUTEX_OP(FUTEX_OP_ADD, 0, FUTEX_OP_CMP_EQ, 0x9d3);
  constexpr uint64_t kInvalidHow = 0xffffffff;
  constexpr CallShape kShapes[kCallCount] = {
      // A test of whether an address can be read: the kernel reads the new mask before it refuses the `how`.
      {__NR_rt_sigprocmask, {kInvalidHow, kGiven, 0, 8}},
      {__NR_futex, {kGiven, FUTEX_WAKE, 1}},
      {__NR_futex, {kGiven, FUTEX_WAIT_PRIVATE, 1, kGiven}},
      {__NR_futex, {kGiven, FUTEX_WAKE_OP_PRIVATE, 0, 0, kGiven, kAddNothing}},
      {__NR_prctl, {PR_GET_NAME, kGiven}},
      {__NR_clock_gettime, {kMonotonicClock, kGiven}},
      {__NR_getuid, {}},
      {__NR_getppid, {}},
      {__NR_getpgid, {}},
      {__NR_getsid, {}},
      {__NR_geteuid, {}},
      {__NR_getgid, {}},
      {__NR_getegid, {}},
  };
  return kShapes[static_cast<uint32_t>(call)];
}

}  // namespace agent
