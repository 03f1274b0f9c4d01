#include "layout.h"

#include <algorithm>

#include "../vm/machine.h"
#include "../vm/record_header.h"

namespace render {
namespace {

using vm::kPrefixBytes;
using vm::LogToken;

constexpr uint8_t kPrintToken = 9;
constexpr uint8_t kHistogramToken = 10;
constexpr size_t kShortLiteral = 32;

template <typename Number>
Number load(const uint8_t* from) {
  Number value = 0;
  memcpy(&value, from, sizeof value);
  return value;
}

uint64_t load(const uint8_t* from, size_t size) {
  if (size == 2) return load<uint16_t>(from);
  return size == 4 ? load<uint32_t>(from) : load<uint64_t>(from);
}

Bytes nameIn(Bytes record) {
  const Bytes padded = record.subspan(offsetof(RecordHeader, name), sizeof RecordHeader::name);
  return {padded.begin(), std::ranges::find(padded, 0)};
}

// A plain number's first byte often equals the token of a printed item, so the items' prefixes are followed to the end
// of the data.
bool mayBePrinted(Bytes data) {
  size_t at = 0;
  while (at + kPrefixBytes <= data.size() && (data[at] == kPrintToken || data[at] == kHistogramToken)) {
    at += kPrefixBytes + load<uint16_t>(&data[at + 1]);
  }
  return at > 0 && at == data.size();
}

// The items that the fields of a format have not taken yet. It makes the first choices of `Template.match`.
class Items {
 public:
  explicit Items(Bytes data) : rest_(data) {}

  bool isEmpty() const { return rest_.empty(); }

  bool takeWord(char letter, size_t size, size_t wordsAhead, Text& text) {
    const bool isList = startsWith(LogToken::Words) || startsWith(LogToken::Locals) || startsWith(LogToken::Globals);
    const size_t words = listed_ == 0 && isList ? count() : 0;
    if (words > 0 && words <= wordsAhead && kPrefixBytes + words * size <= rest_.size()) {
      listed_ = words;
      rest_ = rest_.subspan(kPrefixBytes);
    }
    if (rest_.size() < size) return false;
    uint64_t word = load(rest_.data(), size);
    rest_ = rest_.subspan(size);
    if (listed_ > 0) listed_--;
    if (letter == 'd' && word >> (8 * size - 1) != 0) {
      text.put('-');
      word = -word & (~uint64_t{0} >> (64 - 8 * size));
    }
    if (letter == 'x') {
      text.hex(word, 1);
    } else {
      text.decimal(word);
    }
    return true;
  }

  // False for a string that some format would have to escape.
  bool takeString(Text& text) {
    if (!startsWith(LogToken::String) || kPrefixBytes + count() > rest_.size()) return false;
    const Bytes string = rest_.subspan(kPrefixBytes, count());
    rest_ = rest_.subspan(kPrefixBytes + string.size());
    text.put(string.data(), string.size());
    return std::ranges::all_of(string, [](uint8_t byte) { return isPrintable(byte) && byte != '\\' && byte != '"'; });
  }

 private:
  bool startsWith(LogToken token) const {
    return rest_.size() >= kPrefixBytes && rest_[0] == static_cast<uint8_t>(token);
  }

  size_t count() const { return load<uint16_t>(&rest_[1]); }

  Bytes rest_;
  size_t listed_ = 0;
};

// Most of a layout is literals and numbers in turn. This loop writes them with no indirect jump, and with the end of
// the text in a register. Gives the step at which it stopped.
const uint8_t* writeUsualSteps(const uint8_t* at, Bytes record, Text& into) {
  Text text = into;
  for (;;) {
    if (static_cast<Step>(at[0]) == Step::Literal) {
      const size_t size = at[1];
      // A copy of a fixed size needs no call. Both the layouts and the text have room for it.
      memcpy(text.end(), at + 2, kShortLiteral);
      if (size > kShortLiteral) memcpy(text.end(), at + 2, size);
      text = Text(text.end() + size);
      at += 2 + size;
    }
    if (static_cast<Step>(at[0]) != Step::Decimal) break;
    text.decimal(load(&record[at[1]], at[2]));
    at += 3;
  }
  into = text;
  return at;
}

}  // namespace

bool write(const uint8_t* steps, Bytes record, int64_t wallOffset, Text& text) {
  const Bytes data = record.subspan(sizeof(RecordHeader));
  Items items(data);
  for (const uint8_t* at = steps;;) {
    switch (static_cast<Step>(*at++)) {
      case Step::End:
        return true;
      case Step::Literal:
      case Step::Decimal:
        at = writeUsualSteps(at - 1, record, text);
        break;
      case Step::Hex:
        text.hex(load(&record[at[0]], at[1]), at[2]);
        at += 3;
        break;
      case Step::Name:
        text.name(nameIn(record));
        break;
      case Step::JsonName:
        text.jsonName(nameIn(record));
        break;
      case Step::WallTime:
        text.wallTime(load<uint64_t>(&record[offsetof(RecordHeader, time)]) / 1000 + wallOffset);
        break;
      case Step::Dump:
        text.dump(data);
        break;
      case Step::HexData:
        text.hexBytes(data);
        break;
      case Step::UnlessPrinted:
        if (mayBePrinted(data)) return false;
        break;
      case Step::Word:
        if (!items.takeWord(static_cast<char>(at[0]), at[1], at[2], text)) return false;
        at += 3;
        break;
      case Step::String:
        if (!items.takeString(text)) return false;
        break;
      case Step::EndOfFields:
        if (!items.isEmpty() || text.end()[-1] == ' ') return false;
        if (record[offsetof(RecordHeader, kind)] != static_cast<uint8_t>(vm::RecordKind::Log)) return false;
        break;
    }
  }
}

}  // namespace render
