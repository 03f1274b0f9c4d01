#include "machine.h"
#include "unwind.h"

namespace vm {
namespace {

constexpr uint32_t kTargetMask = 0xfffff;

int64_t compareBytes(const uint8_t* first, const uint8_t* second, uint64_t length) {
  for (uint64_t i = 0; i < length; i++) {
    if (first[i] != second[i]) return first[i] < second[i] ? -1 : 1;
  }
  return 0;
}

bool isLess(uint64_t a, uint64_t b) { return static_cast<int64_t>(a) < static_cast<int64_t>(b); }

}  // namespace

// Null, with the hit ended, if the bytes are in no memory.
uint8_t* Machine::locate(uint64_t address, uint64_t length) {
  const Settings& settings = program_.settings;
  if (length <= settings.span) {
    if (address <= settings.workSize) return data_->work + address;
    uint8_t* const memory = address < kShardBase ? data_->area : data_->shard;
    const uint64_t offset = address - (address < kShardBase ? kDataBase : kShardBase);
    if (memory != nullptr && offset <= settings.areaSize - kMaxSpan) return memory + offset;
  }
  outcome_.ending = Ending::Overrun;
  return nullptr;
}

void Machine::storeText(uint64_t text) {
  uint64_t& cursor = data_->registers[kCursorRegister];
  if (uint8_t* into = locate(cursor, kWord)) storeWord(into, text);
  cursor += kWord;
}

void Machine::storeConstant(uint64_t address, uint64_t index) {
  const uint64_t* constant = program_.constant(place_, index);
  const uint64_t length = wordsOf(constant) * kWord;
  if (uint8_t* into = locate(address, length)) copyBytes(into, reinterpret_cast<const uint8_t*>(constant), length);
}

uint64_t Machine::lookUpSymbol(uint64_t string, uint64_t address, uint64_t query) {
  const uint8_t* most = locate(string, kWord);
  uint8_t* into = most == nullptr ? nullptr : locate(string, loadWord(most));
  return into == nullptr ? 0 : host_.symbol(address, query, into);
}

bool appendItem(Log& log, const Item& item, uint32_t place, Outcome& outcome, Host& host) {
  if (kPrefixBytes + item.length > log.limit()) return false;
  if (log.room() < kPrefixBytes + item.length) {
    outcome.parts++;
    host.emit({place, outcome.major, outcome.minor, RecordKind::Log, 0, static_cast<uint16_t>(log.end()), log.data()});
    log.reset(log.limit());
    outcome.backtraceEnd = 0;
  }
  log.appendPrefix(item.token & 0xff, item.length);
  log.appendBytes(item.bytes, item.length);
  return true;
}

void Machine::emitItem(uint64_t token, const uint8_t* bytes, uint64_t length) {
  const auto place = static_cast<uint32_t>(&place_ - program_.places);
  if (!appendItem(scratch_.log, {token, bytes, length}, place, outcome_, host_)) outcome_.ending = Ending::Overrun;
  previousLogEnd_ = scratch_.log.end();
}

void Machine::onBytes(Micro op, uint64_t& d, uint64_t a, uint64_t b, uint64_t length) {
  uint8_t* bytes = locate(a, length);
  if (bytes == nullptr) return;
  if (op == Micro::Copy) {
    if (uint8_t* into = locate(d, length)) copyBytes(into, bytes, length);
  } else if (op == Micro::Compare) {
    if (const uint8_t* other = locate(b, length)) d = compareBytes(bytes, other, length);
  } else if (op == Micro::Hash) {
    d = hashBytes(bytes, length);
  } else if (op == Micro::Measure) {
    d = measure(bytes, length);
  } else if (op == Micro::Read) {
    d = host_.read(b, bytes, length) == length ? 0 : 1;
  } else if (op == Micro::Name) {
    host_.name(*reinterpret_cast<uint8_t(*)[kNameBytes]>(bytes));
  } else {
    emitItem(d, bytes, length);
  }
}

// clang-format off
void Machine::executeMicro(uint64_t operand) {
  uint64_t* const registers = data_->registers;
  const auto op = static_cast<Micro>(operand);
  uint64_t& a = registers[(operand >> 8) & 0xff];
  const uint64_t b = registers[(operand >> 16) & 0xff];
  uint64_t& d = registers[(operand >> 24) & 0xff];
  const uint64_t sum = b + static_cast<uint64_t>(static_cast<int64_t>(operand) >> 32);
  const uint64_t compared = b + static_cast<uint64_t>(static_cast<int64_t>(operand) >> 44);
  const auto jumpWhen = [&](bool condition) { if (condition) next_ = (operand >> 24) & kTargetMask; };
  switch (op) {
    case Micro::Add: d = a + sum; break;
    case Micro::Subtract: d = a - sum; break;
    case Micro::Multiply: d = a * sum; break;
    case Micro::Divide: d = sum == 0 ? 0 : a / sum; break;
    case Micro::And: d = a & sum; break;
    case Micro::Or: d = a | sum; break;
    case Micro::Xor: d = a ^ sum; break;
    case Micro::ShiftLeft: d = a << (sum % 64); break;
    case Micro::ShiftRight: d = a >> (sum % 64); break;
    case Micro::ShiftSigned: d = static_cast<uint64_t>(static_cast<int64_t>(a) >> (sum % 64)); break;
    case Micro::Less: d = isLess(a, sum) ? 1 : 0; break;
    case Micro::Same: d = a == sum ? 1 : 0; break;
    case Micro::IfSame: jumpWhen(a == compared); break;
    case Micro::IfNotSame: jumpWhen(a != compared); break;
    case Micro::IfLess: jumpWhen(isLess(a, compared)); break;
    case Micro::IfNotLess: jumpWhen(!isLess(a, compared)); break;
    case Micro::IfBelow: jumpWhen(a < compared); break;
    case Micro::IfNotBelow: jumpWhen(a >= compared); break;
    case Micro::Jump: jumpWhen(true); break;
    case Micro::Call: a = next_; jumpWhen(true); break;
    case Micro::Return: next_ = a; break;
    case Micro::Push: push(sum); break;
    case Micro::Pop: d = static_cast<uint64_t>(signedOf(pop())); break;
    case Micro::Load: if (const uint8_t* from = locate(a + sum, kWord)) d = loadWord(from); break;
    case Micro::LoadByte: if (const uint8_t* from = locate(a + sum, 1)) d = *from; break;
    case Micro::Store: if (uint8_t* into = locate(a + sum, kWord)) storeWord(into, d); break;
    case Micro::StoreByte: if (uint8_t* into = locate(a + sum, 1)) *into = static_cast<uint8_t>(d); break;
    case Micro::Copy: case Micro::Hash: case Micro::Measure: case Micro::Emit: onBytes(op, d, a, b, sum); break;
    case Micro::Compare: case Micro::Read: onBytes(op, d, a, b, registers[(operand >> 32) & 0xff]); break;
    case Micro::Name: onBytes(op, d, a, b, kNameBytes); break;
    case Micro::Lock:
      if (!data_->lock(locks_ | (sum == 0 ? kAreaLock : kShardLock), host_)) outcome_.ending = Ending::Missed;
      break;
    case Micro::Raise: raise(static_cast<Exception>(d), a, b); break;
    case Micro::Stack: if (uint8_t* into = locate(a, b)) d = writeUserStack(host_, into, b, sum != b); break;
    case Micro::Frame: d = userFrame(host_, a, sum != b); break;
    case Micro::Constant: storeConstant(a, b); break;
    case Micro::KernelSymbol: d = lookUpSymbol(a, b, sum - b); break;
    case Micro::UserSymbol: d = lookUpSymbol(a, b, (sum - b) | kUserQuery); break;
  }
}
// clang-format on

}  // namespace vm
