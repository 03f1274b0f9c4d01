// Written by scripts/write-jit-abi.js from src/link/jit/abi.ts, which explains it. Do not edit.
#pragma once

#include <stdint.h>

namespace jit {

constexpr uint64_t kStateAt = 232;
constexpr uint64_t kEntryInBlock = 216;
constexpr uint64_t kRaxInEntry = 8;
constexpr uint64_t kStackAboveEntry = 152;
constexpr uint64_t kBiasInInstruction = 8;

struct State {
  uint64_t counters;
  uint64_t ownSums;
  uint64_t writer;
  uint64_t pid;
  uint64_t tid;
  uint64_t sharedMemory;
  uint64_t bias;
  uint64_t helpers;
  uint64_t run;
  uint64_t log;
  uint64_t logEnd;
  uint64_t saved;
  uint64_t major;
  uint64_t minor;
  uint64_t facility;
  uint64_t resumePoint;
  uint64_t resumeValues;
  uint64_t workBase;
  uint64_t areaBase;
  uint64_t shardBase;
  uint64_t workLimit;
  uint64_t areaLimit;
  uint64_t shardLimit;
};

struct Helpers {
  void (*load)();
  void (*write)();
  void (*read)();
  void (*readString)();
  void (*time)();
  void (*fact)();
  void (*name)();
  void (*stack)();
  void (*frame)();
  void (*copy)();
  void (*compare)();
  void (*hash)();
  void (*measure)();
  void (*lock)();
  void (*logItem)();
  void (*logMemory)();
  void (*sse)();
  void (*constant)();
  void (*symbol)();
};

enum class Ending : uint8_t {
  GiveUp,
  Exit,
  Remove,
  Abort,
  Overrun,
  Missed,
  Resume,
};

enum class Special : uint8_t {
  Steps,
  Jumps,
  LogEnd,
  PreviousLogEnd,
  FaultCode,
  FaultParm1,
  FaultParm2,
  LastHandlerPlusOne,
};

}  // namespace jit
