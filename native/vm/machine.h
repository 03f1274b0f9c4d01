// The stack machine: one run of one handler. It calls no library and allocates nothing.
#pragma once

#include "heap.h"
#include "host.h"
#include "log.h"
#include "micro.h"
#include "opcodes.h"
#include "program.h"

namespace vm {

enum class Exception : uint16_t {
  InvalidAddr = 0x1,
  SegFault = 0x2,
  MaxJmps = 0x4,
  CallStackOverflow = 0x10,
  DivByZero = 0x20,
  InvalidOperand = 0x40,
  HeapNomem = 0x100,
  HeapInvalidHandle = 0x200,
  HeapInvalidOffset = 0x400,
  LogOverflow = 0x1000,
};

enum class BadOperand : uint8_t {
  Local = 1,
  Global = 2,
  Bit = 3,
  LogPosition = 5,
  WatchAddress = 6,
  Delay = 8,
  Signal = 9,
};
enum class LogToken : uint8_t {
  Memory = 0,
  String = 1,
  Locals = 5,
  Globals = 6,
  Words = 7,
  Backtrace = 8,
  Fault = 0xff
};
enum class TraceToken : uint8_t { Module = 1, Traces = 2, Frames = 3, Slots = 4, Locals = 5, Globals = 6 };

enum class Ending : uint8_t { Running, Exit, Remove, Fault, Abort, Overrun, Missed };

struct Fault {
  uint64_t code;
  uint64_t parm1;
  uint64_t parm2;
};

// The large parts of a hit's state. It needs no initial value, and serves one hit at a time.
struct Scratch {
  uint64_t stack[kStackWords];
  Log log;
  Log trace;
  Heap heap;
  // Memory is read here first, since an item that faults must leave the log's bytes as they were.
  uint8_t staging[kMaxBytes];
};

struct Outcome {
  Ending ending;
  uint8_t facility;
  uint16_t major;
  uint16_t minor;
  // Where the placeholder of the last `log backtrace` ends, or 0.
  uint16_t backtraceEnd;
  Fault lastException;
  // The records that were sent because the log was full.
  uint32_t parts = 0;
  bool returns = false;
};

struct Item {
  uint64_t token;
  const uint8_t* bytes;
  uint64_t length;
};

// If the log has no room, it is first sent as a record. False if the item is longer than any log.
bool appendItem(Log& log, const Item& item, uint32_t place, Outcome& outcome, Host& host);

// Words are held in 64 bits, and cut to the module's size when they are pushed.
class Machine {
 public:
  Machine(const Program& program, const Site& site, Variables& variables, Saved& saved, Scratch& scratch, Data* data,
          Host& host);

  // Takes over a hit that compiled code has begun. `Machine.handOver` in src/link/jit writes the point and its values.
  void resume(const uint64_t* point, const uint64_t* values, const Outcome& soFar);
  const Outcome& run();

 private:
  static constexpr uint64_t kNowhere = ~uint64_t{0};
  static constexpr uint32_t kRunWords = kStackWords / 64;

  struct Range {
    uint32_t first;
    uint32_t count;
  };

  struct Level {
    uint64_t called;
    uint64_t returnTo;
    uint64_t handler;
    uint32_t callerSbp;
    Range slots;
    Range locals;
    Range globals;
  };

  struct VariableSet {
    uint64_t* values;
    uint64_t count;
    BadOperand kind;
  };

  // Every slot reads 0 at first, but clearing them all would cost more than the rest of a short hit.
  uint64_t& slot(uint64_t index) {
    const uint32_t at = index % kStackWords;
    if ((clearedRuns_ >> (at / kRunWords) & 1) == 0) clearRun(at / kRunWords);
    return scratch_.stack[at];
  }
  uint64_t& top() { return slot(tsp_); }
  void push(uint64_t value) { slot(--tsp_) = value & wordMask_; }
  uint64_t pop() { return slot(tsp_++); }
  int64_t signedOf(uint64_t word) const { return wordBytes_ == 8 ? static_cast<int64_t>(word) : int32_t(word); }
  uint32_t wordBits() const { return wordBytes_ * 8; }
  uint32_t wordsIn(uint32_t bytes) const { return (bytes + wordBytes_ - 1) / wordBytes_; }
  uint64_t load(const uint64_t& variable) const { return __atomic_load_n(&variable, __ATOMIC_RELAXED) & wordMask_; }

  // machine.cc
  [[gnu::noinline]] void clearRun(uint32_t run);
  bool mayFinishChange(uint64_t steps) const;
  [[gnu::always_inline]] inline void execute(Op op, uint64_t operand);
  void pushWide(Wide value, uint32_t bytes);
  Wide popWide(uint32_t bytes);

  // resume.cc
  void restore(uint64_t location, uint64_t value);

  // control.cc
  bool spendJump();
  void jumpIf(bool condition, uint64_t target);
  void call(uint64_t target);
  void leaveLevel();
  void raise(Exception exception, uint64_t parm1, uint64_t parm2 = 0);
  void raiseBadOperand(BadOperand kind, uint64_t value);
  void dispatch(const Fault& fault, bool pushParameters);

  // operations.cc
  void divide(bool isSigned);
  void shift(Op op, uint64_t value, uint64_t count);
  void propagate(Op op, uint64_t bit);
  void duplicate(uint64_t value, uint64_t copies);
  void onVariable(Op op, const VariableSet& set, uint64_t operand);
  void pushMemory(uint32_t bytes);
  void popMemory(uint32_t bytes);
  void popRegister(Register which);
  void segmentToLinear();
  void countInBucket(uint64_t histogram);
  void arm(uint32_t place);
  void delay();
  void signal();
  void allocate();
  void release();
  void moveHeap(bool toStack, uint32_t bytes, uint64_t count);

  // logging.cc
  void logItem(Op op, uint64_t operand);
  bool logWords(uint64_t count, bool withPrefix);
  bool logMemory(bool isString);
  bool logFault(uint64_t address);
  bool logVariables(const VariableSet& set, LogToken token);
  bool logBacktrace();
  bool overflow();
  void moveEnd(Log& log);
  Range popTracedVariables(const VariableSet& set);
  void logStackTrace();
  bool logFrame(const Level& level);

  // micro.cc
  void executeMicro(uint64_t operand);
  uint8_t* locate(uint64_t address, uint64_t length);
  void storeText(uint64_t text);
  void storeConstant(uint64_t address, uint64_t index);
  uint64_t lookUpSymbol(uint64_t string, uint64_t address, uint64_t query);
  void onBytes(Micro op, uint64_t& d, uint64_t a, uint64_t b, uint64_t length);
  void emitItem(uint64_t token, const uint8_t* bytes, uint64_t length);

  const Program& program_;
  const Place& place_;
  Saved& saved_;
  Scratch& scratch_;
  Data* const data_;
  const uint64_t locks_;
  Host& host_;
  const uint32_t wordBytes_;
  const uint64_t wordMask_;
  Variables& variables_;
  const VariableSet locals_;
  const VariableSet globals_;
  Outcome outcome_;
  uint64_t next_;
  uint64_t jumpsLeft_;
  uint64_t steps_ = 0;
  uint64_t lastHandler_ = kNowhere;
  uint64_t clearedRuns_ = 0;
  // Both count modulo a multiple of the stack's size, and are reduced on use.
  uint32_t tsp_ = 0;
  uint32_t sbp_ = 0;
  uint32_t previousLogEnd_ = 0;
  uint32_t traceCount_ = 0;
  uint32_t depth_ = 0;
  uint32_t delayed_ = 0;
  Level levels_[kMaxCallDepth + 1];
};

}  // namespace vm
