// Log items and stack traces.
#include "machine.h"

namespace vm {
namespace {

uint64_t least(uint64_t a, uint64_t b) { return a < b ? a : b; }

}  // namespace

// Each kind of item says whether it was logged whole.
void Machine::logItem(Op op, uint64_t operand) {
  const uint32_t start = scratch_.log.end();
  bool whole = false;
  if (op == Op::LogN) whole = logWords(operand, false);
  if (op == Op::Log) whole = logWords(pop() % 65536, true);
  if (op == Op::LogMrf || op == Op::LogStr) whole = logMemory(op == Op::LogStr);
  if (op == Op::LogLv) whole = logVariables(locals_, LogToken::Locals);
  if (op == Op::LogGv) whole = logVariables(globals_, LogToken::Globals);
  if (op == Op::LogBacktrace) whole = logBacktrace();
  previousLogEnd_ = whole ? scratch_.log.end() : start;
}

bool Machine::overflow() {
  raise(Exception::LogOverflow, program_.settings.logMax);
  return false;
}

bool Machine::logWords(uint64_t count, bool withPrefix) {
  Log& log = scratch_.log;
  const uint32_t prefixBytes = withPrefix ? kPrefixBytes : 0;
  if (log.room() < prefixBytes) return overflow();
  const uint64_t fitting = least(count, (log.room() - prefixBytes) / wordBytes_);
  if (withPrefix) log.appendPrefix(LogToken::Words, fitting);
  for (uint64_t i = 0; i < fitting; i++) log.append(pop(), wordBytes_);
  return fitting == count || overflow();
}

bool Machine::logMemory(bool isString) {
  Log& log = scratch_.log;
  const uint64_t address = pop();
  const uint64_t length = pop();
  if (log.room() < kPrefixBytes) return overflow();
  const uint64_t room = log.room() - kPrefixBytes;
  // One byte past the cut tells whether a string goes on.
  uint64_t wanted = least(length, isString ? room + 1 : room);
  uint64_t have = 0;
  while (have < wanted) {
    const uint64_t from = (address + have) & wordMask_;
    const uint64_t asked = least(wanted - have, kPageSize - from % kPageSize);
    const uint64_t askedEnd = have + asked;
    const uint64_t readEnd = have + host_.read(from, scratch_.staging + have, asked);
    if (!isString) have = readEnd;
    while (have < readEnd && scratch_.staging[have] != 0) have++;
    if (have < readEnd) {
      wanted = have;
    } else if (readEnd < askedEnd) {
      return logFault(address + have);
    }
  }
  log.appendPrefix(isString ? LogToken::String : LogToken::Memory, least(have, room));
  log.appendBytes(scratch_.staging, least(have, room));
  return (isString ? have : length) <= room || overflow();
}

bool Machine::logFault(uint64_t address) {
  Log& log = scratch_.log;
  if (log.room() < kPrefixBytes + wordBytes_) return overflow();
  log.appendPrefix(LogToken::Fault, wordBytes_);
  log.append(address, wordBytes_);
  raise(Exception::InvalidAddr, address);
  return false;
}

bool Machine::logVariables(const VariableSet& set, LogToken token) {
  Log& log = scratch_.log;
  const uint64_t count = pop();
  const uint64_t first = pop();
  if (log.room() < kPrefixBytes) return overflow();
  const uint32_t prefixAt = log.end();
  log.appendPrefix(token, 0);
  for (uint32_t i = 0; i < count; i++) {
    if (first + i >= set.count) {
      raiseBadOperand(set.kind, first + i);
      return false;
    }
    if (log.room() < wordBytes_) return overflow();
    log.append(load(set.values[first + i]), wordBytes_);
    log.setCount(prefixAt, i + 1);
  }
  return true;
}

bool Machine::logBacktrace() {
  Log& log = scratch_.log;
  if (log.room() < kPlaceholderBytes) return overflow();
  log.appendPrefix(LogToken::Backtrace, 1);
  log.append(kNoFramesYet, 1);
  outcome_.backtraceEnd = static_cast<uint16_t>(log.end());
  return true;
}

void Machine::moveEnd(Log& log) {
  const uint64_t position = pop();
  if (!log.moveEnd(position)) raiseBadOperand(BadOperand::LogPosition, position);
}

Machine::Range Machine::popTracedVariables(const VariableSet& set) {
  const uint64_t count = pop();
  const uint64_t first = pop();
  if (first >= set.count) return {};
  return {static_cast<uint32_t>(first), static_cast<uint32_t>(least(count, set.count - first))};
}

// The header, the head of a trace and each frame are logged whole or not at all.
void Machine::logStackTrace() {
  Log& trace = scratch_.trace;
  const uint64_t nameLength = program_.settings.nameLength;
  const uint64_t tracesAt = kPrefixBytes + nameLength + sizeof(uint64_t) + 3 * sizeof(uint16_t);
  if (trace.end() == 0) {
    if (trace.room() < tracesAt + kPrefixBytes) return;
    trace.appendPrefix(TraceToken::Module, nameLength);
    trace.appendBytes(program_.name, nameLength);
    trace.append(place_.address, 8);
    trace.append(program_.settings.id, 2);
    trace.append(place_.major, 2);
    trace.append(place_.minor, 2);
    trace.appendPrefix(TraceToken::Traces, 0);
    traceCount_ = 0;
  }
  if (trace.room() < 4 * wordBytes_ + kPrefixBytes) return;
  trace.append(outcome_.lastException.code, wordBytes_);
  trace.append(lastHandler_, wordBytes_);
  trace.append(outcome_.lastException.parm1, wordBytes_);
  trace.append(outcome_.lastException.parm2, wordBytes_);
  const uint32_t framesAt = trace.end();
  trace.appendPrefix(TraceToken::Frames, 0);
  trace.setCount(tracesAt, ++traceCount_);
  for (uint32_t frames = 0; frames <= depth_ && logFrame(levels_[depth_ - frames]);) trace.setCount(framesAt, ++frames);
}

bool Machine::logFrame(const Level& level) {
  Log& trace = scratch_.trace;
  const uint32_t words = 2 + level.slots.count + level.locals.count + level.globals.count;
  if (trace.room() < words * wordBytes_ + 3 * kPrefixBytes) return false;
  trace.append(level.called, wordBytes_);
  trace.append(level.returnTo, wordBytes_);
  const auto appendRange = [&](TraceToken token, Range range, const uint64_t* values) {
    trace.appendPrefix(token, range.count);
    for (uint32_t i = 0; i < range.count; i++) trace.append(load(values[range.first + i]), wordBytes_);
  };
  trace.appendPrefix(TraceToken::Slots, level.slots.count);
  for (uint32_t i = 0; i < level.slots.count; i++) trace.append(slot(level.slots.first + i), wordBytes_);
  appendRange(TraceToken::Locals, level.locals, locals_.values);
  appendRange(TraceToken::Globals, level.globals, globals_.values);
  return true;
}

}  // namespace vm
