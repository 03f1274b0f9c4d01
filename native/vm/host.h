// All that the interpreter asks of its host: the agent, the tracer or Node.
#pragma once

#include "program.h"
#include "symbols.h"

namespace vm {

// `General` and `Segment` are laid out as the kernel's user_regs_struct, and `Float` as FXSAVE's area. `Tags` is the
// x87 tag word in its long form, and `Rounded` the top of the x87 stack as a float or a double.
enum class Bank : uint8_t { General, Segment, Float, Tags, Rounded };

// The operand of a register instruction.
struct Register {
  static constexpr Register decode(uint64_t operand) {
    return {static_cast<uint16_t>(operand), static_cast<uint8_t>(operand >> 16), static_cast<Bank>(operand >> 24)};
  }

  uint16_t offset;
  uint8_t bytes;
  Bank bank;
};

constexpr Register kGoroutine{1 * 8, 8, Bank::General};
constexpr Register kResult{10 * 8, 8, Bank::General};
constexpr Register kStackPointer{19 * 8, 8, Bank::General};
constexpr Register kFsBase{21 * 8, 8, Bank::Segment};
constexpr Register kGsBase{22 * 8, 8, Bank::Segment};
constexpr Register kFs{25 * 8, 2, Bank::Segment};
constexpr Register kGs{26 * 8, 2, Bank::Segment};

using Wide = unsigned __int128;

constexpr uint32_t kNameBytes = 16;

enum class Fact : uint8_t { Pid, Tid, Uid, Cpu, Time, LoadBias, FsBase };

enum class RecordKind : uint8_t { Log, StackTrace, Snapshot = 3 };

struct Record {
  uint32_t place;
  uint16_t major;
  uint16_t minor;
  RecordKind kind;
  uint8_t facility;
  uint16_t length;
  const uint8_t* data;
  // Unless it is 0, the host sends a snapshot of the thread along: see `Outcome`.
  uint16_t backtraceEnd = 0;
};

// The thread that hit a probe.
class Host {
 public:
  virtual Wide readRegister(Register which) = 0;
  // False if the thread may not load that selector or base.
  virtual bool writeRegister(Register which, Wide value) = 0;
  // The number of bytes before the first that cannot be read.
  virtual size_t read(uint64_t address, void* into, size_t length) = 0;
  // Writes all or nothing.
  virtual bool write(uint64_t address, const void* from, size_t length) = 0;
  virtual bool isWritable(uint64_t address) = 0;
  virtual uint64_t fact(Fact which) = 0;
  // The thread's name, padded with NULs.
  virtual void name(uint8_t (&into)[kNameBytes]) = 0;
  // A record may be lost. The reader finds out by comparing the number of records with `Counters::exits` and
  // `Counters::parts`.
  virtual void emit(const Record& record) = 0;
  // The frame of a return probe is found by the place and the thread's stack pointer.
  virtual void keepFrame(uint32_t place, const Saved& saved) = 0;
  virtual bool takeFrame(uint32_t place, Saved& saved) = 0;

  // A host with no probed thread needs none of the rest.
  virtual Scope scope(uint32_t /*place*/) { return {}; }
  virtual void setScope(uint32_t /*place*/, const Scope& /*scope*/) {}
  virtual void flushRecorder() {}
  // Gives a dynamic watchpoint its address, or with 0 takes it away. False if that address cannot be watched.
  virtual bool watch(uint32_t /*place*/, uint64_t /*address*/) { return false; }
  // What `push process` gives for this number.
  virtual uint64_t processFact(uint64_t /*number*/) { return 0; }
  // The address of the probe and then the return addresses, innermost first. Gives their number.
  // `isAtCall` is that of `StackRequest` in unwind.h.
  virtual uint32_t userStack(uint64_t* /*into*/, uint32_t /*most*/, bool /*isAtCall*/) { return 0; }
  // Gives the extent of a `SymbolAnswer`, and writes its text as `storeSymbolText` does.
  virtual int64_t symbol(uint64_t /*address*/, uint64_t /*query*/, uint8_t* string) {
    storeWord(string, 0);
    return kUnread;
  }
  // False if the thread has no errno that can be found.
  virtual bool setErrno(uint32_t /*value*/) { return false; }
  // The thread is to wait this much longer when the hit has ended.
  virtual void delay(uint64_t /*microseconds*/) {}
  // The thread is to get these signals when the hit has ended, so that none stops or kills it with the lock held.
  virtual void signal(uint64_t /*mask*/) {}

 protected:
  ~Host() = default;
};

}  // namespace vm
