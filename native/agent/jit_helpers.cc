// The helpers that compiled handlers call. Those that work on the microcode's memories go a word at a time, and so may
// touch up to seven bytes more, for which every memory has room.
#include "../vm/unwind.h"
#include "jit.h"
#include "sse.h"
#include "target_memory.h"
#include "variables.h"

namespace agent {
namespace {

using vm::kWord;
using vm::loadWord;

// The low bytes of a word. `count` is from 1 to 8.
uint64_t lowBytes(uint64_t count) { return ~uint64_t{0} >> (64 - 8 * count); }

Loaded load(Block& block, uint64_t address, uint32_t bytes) { return loadTarget(block, address, bytes); }

uint64_t write(Block& block, uint64_t address, uint64_t value, uint64_t bytes) {
  return writeTarget(block, address, &value, bytes) ? 1 : 0;
}

uint64_t read(Block& block, uint8_t* into, uint64_t address, uint64_t length) {
  return readTarget(block, address, into, length) == length ? 0 : 1;
}

int64_t readString(Block& block, uint8_t* into, uint64_t address, uint64_t most) {
  return readTargetString(block, address, into, most);
}

uint64_t time(Block& block) { return monotonicTime(block); }

uint64_t fact(Block& block, vm::Fact which) { return CompiledRun::of(block).host().fact(which); }

void name(Block& block, uint8_t (&into)[vm::kNameBytes]) { threadName(block, into); }

uint64_t stack(Block& block, uint8_t* into, uint64_t room, uint64_t isAtCall) {
  return vm::writeUserStack(CompiledRun::of(block).host(), into, room, isAtCall != 0);
}

uint64_t frame(Block& block, uint64_t depth, uint64_t isAtCall) {
  return vm::userFrame(CompiledRun::of(block).host(), depth, isAtCall != 0);
}

int64_t symbol(Block& block, uint8_t* string, uint64_t address, uint64_t query) {
  return lookUpSymbol(block, address, query, string);
}

void copy(Block& /*block*/, uint8_t* into, const uint8_t* from, uint64_t length) {
  if (length == 0) return;
  for (; length > kWord; length -= kWord, into += kWord, from += kWord) vm::storeWord(into, loadWord(from));
  const uint64_t mask = lowBytes(length);
  vm::storeWord(into, (loadWord(from) & mask) | (loadWord(into) & ~mask));
}

void constant(Block& block, uint8_t* into, uint64_t index) {
  const CompiledRun& run = CompiledRun::of(block);
  const uint64_t* words = run.context().program.constant(run.place(), index);
  copy(block, into, reinterpret_cast<const uint8_t*>(words), vm::wordsOf(words) * kWord);
}

int64_t compare(Block& /*block*/, const uint8_t* first, const uint8_t* second, uint64_t length) {
  if (length == 0) return 0;
  for (; length > kWord && loadWord(first) == loadWord(second); length -= kWord) {
    first += kWord;
    second += kWord;
  }
  const uint64_t mask = lowBytes(length < kWord ? length : kWord);
  const uint64_t a = __builtin_bswap64(loadWord(first) & mask);
  const uint64_t b = __builtin_bswap64(loadWord(second) & mask);
  return int64_t{a > b} - int64_t{a < b};
}

uint64_t hash(Block& /*block*/, const uint8_t* from, uint64_t length) {
  if (length == 0) return 0;
  uint64_t mixed = 0;
  for (; length > kWord; length -= kWord, from += kWord) mixed = vm::mixHash(mixed, loadWord(from));
  return vm::mixHash(mixed, loadWord(from) & lowBytes(length));
}

uint64_t measure(Block& /*block*/, const uint8_t* from, uint64_t most) { return vm::measure(from, most); }

// Gives 0 if it has the locks.
uint64_t lock(Block& block, uint64_t wanted) {
  const CompiledRun& run = CompiledRun::of(block);
  return static_cast<Variables*>(run.context().data)->lock(wanted, run.host()) ? 0 : 1;
}

int64_t logItem(Block& block, uint64_t logEnd, uint64_t token, const uint8_t* bytes, uint64_t length) {
  return CompiledRun::of(block).logItem(logEnd, {token, bytes, length});
}

// `log mrf` and `log str`. Gives the log's new end, or -1 for an item that faults or does not fit.
int64_t logMemory(Block& block, uint64_t logEnd, vm::LogToken token, uint64_t address, uint64_t most) {
  const uint64_t logMax = CompiledRun::of(block).context().program.settings.logMax;
  const uint64_t start = logEnd + vm::kPrefixBytes;
  if (start > logMax) return -1;
  uint8_t* const log = block.scratch.log.data();
  const uint64_t wanted = most < logMax - start ? most : logMax - start;
  uint64_t length = 0;
  bool hasEnded = false;
  while (length < wanted && !hasEnded) {
    const uint64_t inPage = vm::kPageSize - (address + length) % vm::kPageSize;
    const uint64_t part = wanted - length < inPage ? wanted - length : inPage;
    int64_t got = -1;
    if (token == vm::LogToken::String) {
      got = readTargetString(block, address + length, log + start + length, part);
    } else if (read(block, log + start + length, address + length, part) == 0) {
      got = static_cast<int64_t>(part);
    }
    if (got < 0) return -1;
    length += got;
    hasEnded = static_cast<uint64_t>(got) < part;
  }
  if (!hasEnded && length < most) return -1;
  vm::storeBytes(log + logEnd, static_cast<uint8_t>(token) | length << 8, vm::kPrefixBytes);
  return static_cast<int64_t>(start + length);
}

vm::Wide sse(Block& /*block*/, uint64_t number) { return readSseRegister(number); }

#define HELPER(function) .function = reinterpret_cast<void (*)()>(function)

const jit::Helpers helpers{HELPER(load),    HELPER(write), HELPER(read),    HELPER(readString),
                           HELPER(time),    HELPER(fact),  HELPER(name),    HELPER(stack),
                           HELPER(frame),   HELPER(copy),  HELPER(compare), HELPER(hash),
                           HELPER(measure), HELPER(lock),  HELPER(logItem), HELPER(logMemory),
                           HELPER(sse),     HELPER(constant), HELPER(symbol)};

}  // namespace

const jit::Helpers& kJitHelpers = helpers;

}  // namespace agent
