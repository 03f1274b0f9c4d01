#include "unwind_go.h"

#include "bytes.h"
#include "unwind_cursor.h"

namespace vm {
namespace {

// Offsets in `runtime.pcHeader` and `runtime._func`. Go 1.20 has moved the flags.
enum HeaderAt : uint8_t { kCount = 8, kNames = 32, kValues = 56, kFunctions = 64 };
enum RecordAt : uint8_t { kName = 4, kDeltas = 16, kOldFlags = 37, kFlags = 41 };
enum Flag : uint8_t { kTopFrame = 1, kWritesSp = 2 };
// An entry of the index has two offsets of 32 bits: of the function in the text, and of its record.
constexpr uint64_t kEntryBytes = 8;
constexpr uint32_t kMostDeltas = 1 << 14;

struct Delta {
  // Negative if the table has none for the address.
  int64_t bytes;
  bool isOnlyOne;
};

// Each pair is a change, in zigzag form, and a length. No change ends them.
Delta deltaAt(Cursor& table, uint64_t offset) {
  int64_t bytes = -1;
  uint64_t end = 0;
  for (uint32_t index = 0; index < kMostDeltas; index++) {
    const auto change = static_cast<uint32_t>(table.leb());
    if (change == 0) break;
    bytes += change % 2 == 0 ? int64_t{change / 2} : -int64_t{change / 2} - 1;
    end += table.leb();
    if (offset < end) return {bytes, index == 0 && table.leb() == 0};
  }
  return {-1, false};
}

bool isNamed(Cursor& cursor, uint64_t name, const char* wanted) {
  for (cursor.at = name; cursor.byte() == static_cast<uint8_t>(*wanted); wanted++) {
    if (*wanted == 0) return true;
  }
  return false;
}

}  // namespace

CfiResult findGoRow(StackSource& source, const CodeObject& object, uint64_t address, CfiRow& row) {
  Cursor cursor(source, kWord, object.goTable);
  const auto read = [&](uint64_t at, uint32_t bytes) {
    cursor.at = at;
    return cursor.fixed(bytes);
  };
  const uint64_t count = read(object.goTable + kCount, 4);
  const uint64_t index = object.goTable + read(object.goTable + kFunctions, kWord);
  const uint64_t offset = address - object.goText;
  // The index has one more entry, for the end of the text.
  if (offset >= read(index + count * kEntryBytes, 4)) return CfiResult::Absent;
  uint64_t found = 0;
  for (uint64_t step = uint64_t{1} << 31; step > 0; step /= 2) {
    if (found + step < count && read(index + (found + step) * kEntryBytes, 4) <= offset) found += step;
  }
  const uint64_t start = read(index + found * kEntryBytes, 4);
  const uint64_t record = index + cursor.fixed(4);
  const uint64_t flags = read(record + (read(object.goTable, 4) == kOldGoMagic ? kOldFlags : kFlags), 1);
  const uint64_t deltas = read(record + kDeltas, 4);
  cursor.at = object.goTable + read(object.goTable + kValues, kWord) + deltas;
  const Delta delta = deltaAt(cursor, offset - start);
  if (cursor.hasFailed || deltas == 0 || delta.bytes < 0) return CfiResult::Absent;

  // Frame pointers serve for a stack switch and for the signal handler, which is the one top frame that returns.
  const bool isOutermost = (flags & kTopFrame) != 0 && ((flags & kWritesSp) != 0 || delta.isOnlyOne);
  if (!isOutermost && (flags & (kTopFrame | kWritesSp)) != 0) return CfiResult::Absent;
  const DwarfNumbers numbers = DwarfNumbers::of(kWord);
  row.frameRegister = numbers.sp;
  row.frameOffset = delta.bytes + kWord;
  row.frameExpression = 0;
  // A signal handler makes the interrupted instruction seem to have called these.
  const uint64_t name = object.goTable + read(object.goTable + kNames, kWord) + read(record + kName, 4);
  row.isSignalFrame = isNamed(cursor, name, "runtime.sigpanic") || isNamed(cursor, name, "runtime.asyncPreempt");
  // A function with a frame saves the frame pointer just below its return address, and keeps no other register.
  for (RegisterRule& rule : row.saved) rule = {RegisterRule::kUndefined, 0};
  row.saved[numbers.sp] = {RegisterRule::kSame, 0};
  row.saved[numbers.bp] = {delta.bytes > 0 ? RegisterRule::kAtOffset : RegisterRule::kSame, -uint64_t{2} * kWord};
  if (!isOutermost) row.saved[numbers.ip] = {RegisterRule::kAtOffset, -uint64_t{kWord}};
  return CfiResult::Found;
}

}  // namespace vm
