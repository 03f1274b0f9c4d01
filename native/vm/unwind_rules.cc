#include "unwind_rules.h"

#include "unwind_go.h"

namespace vm {
namespace {

constexpr uint32_t kNoObject = UnwindCache::kObjects;
// Nothing shows when a file takes the place of generated code, or of no code. Asking at each hit would be slow.
constexpr uint64_t kMostUnverifiedUses = 4096;

}  // namespace

FrameRule RuleFinder::lookUp(uint64_t address) {
  const uint32_t index = objectAt(address);
  FrameRule rule{address, 0, 0, FrameRule::kNotCode, static_cast<uint8_t>(index)};
  if (index == kNoObject || cache_.objects[index].object.kind == CodeKind::NotCode) return rule;
  Set& set = setOf(address);
  for (const FrameRule& cached : set) {
    if (cached.address == address && cached.object == index) return cached;
  }
  CfiRow row;
  const CfiResult result = rowAt(cache_.objects[index].object, address, row);
  rule.kind = result == CfiResult::Absent ? FrameRule::kNoInformation : FrameRule::kGeneral;
  if (result == CfiResult::Found) reduce(row, rule);
  set[1] = set[0];
  set[0] = rule;
  return rule;
}

SymbolCache::Key RuleFinder::symbolKeyOf(uint64_t address, uint64_t query) {
  const uint32_t index = (query & kUserQuery) != 0 ? objectAt(address) : kNoObject;
  const bool isCode = index != kNoObject && cache_.objects[index].object.kind != CodeKind::NotCode;
  return {address, query, isCode ? cache_.objects[index].serial : epoch_, isCode};
}

uint32_t RuleFinder::objectAt(uint64_t address) {
  for (uint32_t index = 0; index < UnwindCache::kObjects; index++) {
    UnwindCache::Known& known = cache_.objects[index];
    if (address < known.object.start || address >= known.object.end) continue;
    if (isStillMapped(known)) return index;
    forget(index);
  }
  uint32_t index = 0;
  while (index < UnwindCache::kObjects && cache_.objects[index].object.end != 0) index++;
  if (index == UnwindCache::kObjects) {
    index = cache_.nextObject++ % UnwindCache::kObjects;
    forget(index);
  }
  UnwindCache::Known& known = cache_.objects[index];
  known.epoch = epoch_;
  known.unverifiedUses = 0;
  known.serial = ++cache_.lastSerial;
  return source_.describe(address, known.object) ? index : kNoObject;
}

bool RuleFinder::isStillMapped(UnwindCache::Known& known) {
  const CodeObject& object = known.object;
  // Mapping memory starts no new epoch, so a page without code may gain some at any time.
  if (object.kind == CodeKind::NotCode) return ++known.unverifiedUses < kMostUnverifiedUses;
  if (known.epoch == epoch_) return true;
  known.epoch = epoch_;
  if (object.isPermanent) return true;
  if (object.kind == CodeKind::Generated) return ++known.unverifiedUses < kMostUnverifiedUses;
  if (object.stampAt == 0) return false;
  const StackSource::Word stamp = source_.load(object.stampAt, sizeof object.stamp);
  return stamp.isValid != 0 && stamp.value == object.stamp;
}

void RuleFinder::forget(uint32_t object) {
  cache_.objects[object].object = {};
  for (Set& set : cache_.rules) {
    for (FrameRule& rule : set) {
      if (rule.object == object) rule.address = 0;
    }
  }
}

// A return address is looked up by the byte before it. Some kernels describe the code that a signal handler returns to
// only from its first byte.
CfiResult RuleFinder::rowAt(const CodeObject& object, uint64_t address, CfiRow& row) {
  const CfiResult result = findRow(source_, object, wordBytes_, address, row);
  if (result != CfiResult::Absent) return result;
  if (object.goTable != 0 && findGoRow(source_, object, address, row) == CfiResult::Found) return CfiResult::Found;
  const bool isBeforeSignalFrame =
      findRow(source_, object, wordBytes_, address + 1, row) == CfiResult::Found && row.isSignalFrame;
  return isBeforeSignalFrame ? CfiResult::Found : result;
}

void RuleFinder::reduce(const CfiRow& row, FrameRule& rule) const {
  const DwarfNumbers numbers = DwarfNumbers::of(wordBytes_);
  const RegisterRule& ip = row.saved[numbers.ip];
  const RegisterRule& bp = row.saved[numbers.bp];
  if (ip.kind == RegisterRule::kUndefined) {
    rule.kind = FrameRule::kOutermost;
    return;
  }
  rule.frameOffset = static_cast<int32_t>(row.frameOffset);
  rule.bpOffset = static_cast<int16_t>(bp.operand);
  const bool hasPlainFrame = row.frameExpression == 0 && static_cast<uint64_t>(rule.frameOffset) == row.frameOffset &&
                             (row.frameRegister == numbers.sp || row.frameRegister == numbers.bp);
  const bool hasPlainReturn = ip.kind == RegisterRule::kAtOffset && ip.operand == -uint64_t{wordBytes_} &&
                              row.saved[numbers.sp].kind == RegisterRule::kSame && !row.isSignalFrame;
  const bool hasPlainBp = bp.kind == RegisterRule::kSame || (bp.kind == RegisterRule::kAtOffset && bp.operand != 0 &&
                                                            static_cast<uint64_t>(rule.bpOffset) == bp.operand);
  if (hasPlainFrame && hasPlainReturn && hasPlainBp) {
    rule.kind = row.frameRegister == numbers.sp ? FrameRule::kFromSp : FrameRule::kFromBp;
  } else {
    rule.kind = FrameRule::kGeneral;
  }
}

}  // namespace vm
