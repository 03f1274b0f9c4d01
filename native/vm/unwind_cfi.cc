#include "unwind_cfi.h"

#include "unwind_cursor.h"

namespace vm {
namespace {

constexpr uint64_t kLongestEntry = 1 << 20;
constexpr uint32_t kMostScannedEntries = 1 << 20;
constexpr uint32_t kLongestAugmentation = 8;
constexpr uint32_t kMostRememberedRows = 4;

// DW_CFA_*. The last three have an operand in their low six bits.
enum Instruction : uint8_t {
  kNop,
  kSetLocation,
  kAdvance1,
  kAdvance2,
  kAdvance4,
  kOffsetExtended,
  kRestoreExtended,
  kUndefined,
  kSameValue,
  kRegister,
  kRememberState,
  kRestoreState,
  kDefineCfa,
  kDefineCfaRegister,
  kDefineCfaOffset,
  kDefineCfaExpression,
  kExpression,
  kOffsetExtendedSigned,
  kDefineCfaSigned,
  kDefineCfaOffsetSigned,
  kValueOffset,
  kValueOffsetSigned,
  kValueExpression,
  kArgumentsSize = 0x2e,
  kNegativeOffsetExtended,
  kAdvance = 0x40,
  kOffset = 0x80,
  kRestore = 0xc0,
};

struct Cie {
  uint64_t address = 0;
  uint64_t codeFactor = 0;
  uint64_t dataFactor = 0;
  uint64_t instructions = 0;
  uint64_t end = 0;
  uint8_t pointerEncoding = 0;
  bool hasAugmentationData = false;
  bool isSignalFrame = false;
};

struct Fde {
  uint64_t start = 0;
  uint64_t size = 0;
  uint64_t instructions = 0;
  uint64_t end = 0;
};

// Finds the FDE of an address, and its CIE.
class FdeFinder {
 public:
  FdeFinder(Cursor& cursor, uint64_t address) : cursor_(cursor), address_(address) {}

  bool searchHeader(uint64_t header) {
    // Pairs of signed 32-bit offsets from the header, which is all that linkers write.
    constexpr uint8_t kSortedTable = 0x3b;
    cursor_.at = header;
    if (cursor_.byte() != 1) return cursor_.fail() != 0;
    const uint8_t framesEncoding = cursor_.byte();
    const uint8_t countEncoding = cursor_.byte();
    const uint8_t tableEncoding = cursor_.byte();
    const uint64_t frames = cursor_.pointer(framesEncoding);
    if (tableEncoding != kSortedTable) return scan(frames, ~uint64_t{0});
    uint64_t high = static_cast<uint32_t>(cursor_.encoded(countEncoding));
    const uint64_t table = cursor_.at;
    const auto field = [&](uint64_t offset) {
      cursor_.at = table + offset;
      return cursor_.cutToWord(header + cursor_.signedFixed(4));
    };
    uint64_t low = 0;
    while (low < high) {
      const uint64_t middle = (low + high) / 2;
      if (field(middle * 8) <= address_) {
        low = middle + 1;
      } else {
        high = middle;
      }
    }
    return low > 0 && covers(field(low * 8 - 4));
  }

  bool scan(uint64_t frames, uint64_t size) {
    uint64_t entry = frames;
    for (uint32_t count = 0; count < kMostScannedEntries && entry - frames < size && !cursor_.hasFailed; count++) {
      if (covers(entry)) return true;
      if (fde.end == entry + 4) break;
      entry = fde.end;
    }
    return false;
  }

  Cie cie;
  Fde fde;

 private:
  // Reads the length of a CIE or FDE, and gives the address of its end.
  uint64_t openEntry(uint64_t entry) {
    cursor_.at = entry;
    const uint64_t length = cursor_.fixed(4);
    return length > kLongestEntry ? cursor_.fail() : cursor_.at + length;
  }

  // It sets `fde.end` for a CIE and for the terminator too.
  bool covers(uint64_t entry) {
    fde.end = openEntry(entry);
    const uint64_t distance = fde.end == cursor_.at ? 0 : cursor_.fixed(4);
    if (distance == 0) return false;
    if (cie.address != entry + 4 - distance) readCie(entry + 4 - distance);
    cursor_.at = entry + 8;
    fde.start = cursor_.pointer(cie.pointerEncoding);
    fde.size = cursor_.encoded(cie.pointerEncoding);
    const uint64_t skipped = cie.hasAugmentationData ? cursor_.leb() : 0;
    fde.instructions = cursor_.at + skipped;
    return address_ - fde.start < fde.size;
  }

  void readCie(uint64_t entry) {
    cie = {};
    cie.address = entry;
    cie.end = openEntry(entry);
    if (cursor_.fixed(4) != 0) cursor_.fail();
    const uint8_t version = cursor_.byte();
    uint8_t letters[kLongestAugmentation] = {};
    uint32_t count = 0;
    while (count < kLongestAugmentation && (letters[count] = cursor_.byte()) != 0) count++;
    cie.hasAugmentationData = letters[0] == 'z';
    if ((version != 1 && version != 3) || count == kLongestAugmentation) cursor_.fail();
    if (count > 0 && !cie.hasAugmentationData) cursor_.fail();
    cie.codeFactor = cursor_.leb();
    cie.dataFactor = cursor_.signedLeb();
    // The column of the return address, which the ABI fixes below 128.
    cursor_.byte();
    const uint64_t dataSize = cie.hasAugmentationData ? cursor_.leb() : 0;
    cie.instructions = cursor_.at + dataSize;
    for (uint32_t index = 1; index < count; index++) {
      if (letters[index] == 'R') cie.pointerEncoding = cursor_.byte();
      if (letters[index] == 'L') cursor_.byte();
      if (letters[index] == 'P') cursor_.encoded(cursor_.byte());
      if (letters[index] == 'S') cie.isSignalFrame = true;
    }
  }

  Cursor& cursor_;
  const uint64_t address_;
};

// Runs call-frame instructions up to one address.
class RowBuilder {
 public:
  RowBuilder(Cursor& cursor, const Cie& cie, CfiRow& row) : cursor_(cursor), cie_(cie), row_(row) {}

  void build(const Fde& fde, uint64_t address) {
    row_ = {};
    row_.frameRegister = kDwarfRegisters;
    row_.isSignalFrame = cie_.isSignalFrame;
    location_ = fde.start;
    run(cie_.instructions, cie_.end, address);
    initial_ = row_;
    run(fde.instructions, fde.end, address);
  }

 private:
  // An operand may move the cursor anywhere, so the steps are counted too.
  void run(uint64_t start, uint64_t end, uint64_t address) {
    cursor_.at = start;
    for (uint64_t steps = 0; cursor_.at < end && location_ <= address && !cursor_.hasFailed; steps++) {
      if (steps == kLongestEntry) cursor_.fail();
      execute(cursor_.byte());
    }
  }

  void save(uint64_t number, RegisterRule::Kind kind, uint64_t operand = 0) {
    if (number < kDwarfRegisters) row_.saved[number] = {kind, operand};
  }

  void restore(uint64_t number) {
    if (number < kDwarfRegisters) row_.saved[number] = initial_.saved[number];
  }

  void defineFrameRegister() {
    row_.frameRegister = cursor_.leb();
    row_.frameExpression = 0;
  }

  uint64_t skipExpression() {
    const uint64_t start = cursor_.at;
    const uint64_t length = cursor_.leb();
    cursor_.at += length;
    return start;
  }

  uint64_t factored() { return cursor_.leb() * cie_.dataFactor; }
  uint64_t signedFactored() { return cursor_.signedLeb() * cie_.dataFactor; }

  // clang-format off
  void execute(uint8_t code) {
    const uint64_t low = code & 0x3f;
    switch (code < kAdvance ? code : code - low) {
      case kNop: break;
      case kAdvance: location_ += low * cie_.codeFactor; break;
      case kAdvance1: location_ += cursor_.fixed(1) * cie_.codeFactor; break;
      case kAdvance2: location_ += cursor_.fixed(2) * cie_.codeFactor; break;
      case kAdvance4: location_ += cursor_.fixed(4) * cie_.codeFactor; break;
      case kSetLocation: location_ = cursor_.pointer(cie_.pointerEncoding); break;
      case kOffset: save(low, RegisterRule::kAtOffset, factored()); break;
      case kRestore: restore(low); break;
      case kRememberState:
        if (depth_ < kMostRememberedRows) remembered_[depth_++] = row_; else cursor_.fail();
        break;
      case kRestoreState:
        if (depth_ > 0) row_ = remembered_[--depth_]; else cursor_.fail();
        break;
      case kDefineCfa: defineFrameRegister(); row_.frameOffset = cursor_.leb(); break;
      case kDefineCfaSigned: defineFrameRegister(); row_.frameOffset = signedFactored(); break;
      case kDefineCfaRegister: defineFrameRegister(); break;
      case kDefineCfaOffset: row_.frameOffset = cursor_.leb(); break;
      case kDefineCfaOffsetSigned: row_.frameOffset = signedFactored(); break;
      case kDefineCfaExpression: row_.frameExpression = skipExpression(); break;
      case kArgumentsSize: cursor_.leb(); break;
      default: executeOn(code, cursor_.leb());
    }
  }

  // The instructions whose first operand is a register.
  void executeOn(uint8_t code, uint64_t number) {
    switch (code) {
      case kOffsetExtended: save(number, RegisterRule::kAtOffset, factored()); break;
      case kOffsetExtendedSigned: save(number, RegisterRule::kAtOffset, signedFactored()); break;
      case kNegativeOffsetExtended: save(number, RegisterRule::kAtOffset, -factored()); break;
      case kValueOffset: save(number, RegisterRule::kIsOffset, factored()); break;
      case kValueOffsetSigned: save(number, RegisterRule::kIsOffset, signedFactored()); break;
      case kRestoreExtended: restore(number); break;
      case kUndefined: save(number, RegisterRule::kUndefined); break;
      case kSameValue: save(number, RegisterRule::kSame); break;
      case kRegister: save(number, RegisterRule::kInRegister, cursor_.leb()); break;
      case kExpression: save(number, RegisterRule::kAtExpression, skipExpression()); break;
      case kValueExpression: save(number, RegisterRule::kIsExpression, skipExpression()); break;
      default: cursor_.fail();
    }
  }
  // clang-format on

  Cursor& cursor_;
  const Cie& cie_;
  CfiRow& row_;
  uint64_t location_ = 0;
  uint32_t depth_ = 0;
  CfiRow initial_{};
  CfiRow remembered_[kMostRememberedRows] = {};
};

}  // namespace

CfiResult findRow(StackSource& source, const CodeObject& object, uint32_t wordBytes, uint64_t address, CfiRow& row) {
  Cursor cursor(source, wordBytes, 0);
  FdeFinder finder(cursor, address);
  const bool isFound = object.kind == CodeKind::Header
                           ? finder.searchHeader(object.table)
                           : object.kind == CodeKind::Frames && finder.scan(object.table, object.tableSize);
  if (isFound) RowBuilder(cursor, finder.cie, row).build(finder.fde, address);
  if (cursor.hasFailed) return CfiResult::Malformed;
  return isFound ? CfiResult::Found : CfiResult::Absent;
}

}  // namespace vm
