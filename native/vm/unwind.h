// Unwinds a thread's stack by the `.eh_frame` in its own memory, for the agent and for the tracer.
// docs/internals/backtraces.md has the method. All that it reads is untrusted, so every loop is bounded.
#pragma once

#include <stddef.h>
#include <stdint.h>

namespace vm {

class Host;

// `Header` is an `.eh_frame_hdr`, and `Frames` a bare `.eh_frame`. `Generated` code is in no file.
enum class CodeKind : uint8_t { NotCode, Generated, NoTable, Header, Frames };

// The first word of Go's table of functions, in Go 1.18 and from 1.20 on.
constexpr uint32_t kOldGoMagic = 0xfffffff0;
constexpr uint32_t kGoMagic = 0xfffffff1;

// One mapping of the process, as the tracer describes it.
struct CodeObject {
  uint64_t start;
  uint64_t end;
  uint64_t table;
  uint64_t tableSize;
  // A word of its build-id, which shows that it is still mapped; 0 if it has none.
  uint64_t stampAt;
  uint64_t stamp;
  CodeKind kind;
  // The program and the vDSO stay until the next exec.
  bool isPermanent;
  // In a 64-bit Go program: its `runtime.pcHeader`, and what the functions' addresses there count from.
  uint64_t goTable;
  uint64_t goText;
};

// The process that a stack is in.
class StackSource {
 public:
  struct Word {
    uint64_t value;
    uint64_t isValid;
  };

  virtual Word load(uint64_t address, uint32_t bytes) = 0;
  // All or nothing, within one page.
  virtual bool read(uint64_t address, uint8_t* into, size_t length) = 0;
  // False if the tracer is dead, and so cannot describe the mapping.
  virtual bool describe(uint64_t address, CodeObject& object) = 0;

 protected:
  ~StackSource() = default;
};

// How to get from a frame to its caller. Most need only an offset from the stack pointer or the frame pointer.
struct FrameRule {
  enum Kind : uint8_t { kFromSp, kFromBp, kOutermost, kGeneral, kNoInformation, kNotCode };

  // 0 in a free entry.
  uint64_t address;
  int32_t frameOffset;
  // Where the caller's frame pointer is, from the frame's address; 0 if it is unchanged.
  int16_t bpOffset;
  Kind kind;
  uint8_t object;
};

// What is remembered between two stacks of one address space. It starts as zeros.
struct UnwindCache {
  static constexpr uint32_t kObjects = 64;
  static constexpr uint32_t kSetBits = 9;

  struct Known {
    CodeObject object;
    // The epoch in which it was last seen to be mapped.
    uint64_t epoch;
    uint64_t unverifiedUses;
    // Differs for each mapping that has been described.
    uint64_t serial;
  };

  uint64_t nextObject;
  uint64_t lastSerial;
  Known objects[kObjects];
  FrameRule rules[1 << kSetBits][2];
};

struct StackRequest {
  // Laid out as the kernel's user_regs_struct.
  const uint64_t* registers;
  uint32_t wordBytes;
  // The thread is at a function's entry or return. That matters only in code with no call-frame information.
  bool isAtCall;
  // It must change whenever code may have been unmapped.
  uint64_t epoch;
};

// As `Host::userStack`. A stack that could not be unwound to its end has `kLostFrames` as its last address.
uint32_t unwind(StackSource& source, UnwindCache& cache, const StackRequest& request, uint64_t* into, uint32_t most);

// The micro-instruction `Stack`: writes as many whole addresses as fit, and any mark, as "0x1 0x2 +". Gives the length.
uint64_t writeUserStack(Host& host, uint8_t* into, uint64_t room, bool isAtCall);
// The micro-instruction `Frame`: the address at that depth, or 0.
uint64_t userFrame(Host& host, uint64_t depth, bool isAtCall);

}  // namespace vm
