#include "text.h"

#include <algorithm>
#include <bit>
#include <ctime>

namespace render {
namespace {

constexpr std::string_view kDigits = "0123456789abcdef";
constexpr uint64_t kMicrosInSecond = 1'000'000;

constexpr size_t kRowBytes = 16;
constexpr size_t kGroupBytes = 4;
constexpr std::string_view kBlankRow = "0x00000000 :                                     : ";
// Where a row has the last four digits of its offset, and its bytes.
constexpr size_t kOffsetColumn = 6;
constexpr size_t kBytesColumn = 13;

constexpr auto kPairs = [] {
  std::array<std::array<char, 2>, 256> pairs{};
  for (size_t byte = 0; byte < pairs.size(); byte++) pairs[byte] = {kDigits[byte >> 4], kDigits[byte & 15]};
  return pairs;
}();

constexpr auto kShown = [] {
  std::array<char, 256> shown{};
  for (size_t byte = 0; byte < shown.size(); byte++) shown[byte] = isPrintable(byte) ? static_cast<char>(byte) : '.';
  return shown;
}();

void putPair(char* at, size_t byte) { memcpy(at, kPairs[byte].data(), 2); }

// 0 if the bytes do not start with a character in UTF-8.
size_t decodeCharacter(Bytes bytes, uint32_t& code) {
  constexpr std::array<uint32_t, 5> kLeast{0, 0, 0x80, 0x800, 0x10000};
  const size_t size = std::countl_one(bytes[0]);
  code = bytes[0] & (0x7fU >> size);
  if (size == 0) return 1;
  if (size == 1 || size > 4 || size > bytes.size()) return 0;
  for (const uint8_t byte : bytes.subspan(1, size - 1)) {
    if (byte >> 6 != 2) return 0;
    code = code << 6 | (byte & 0x3fU);
  }
  const bool isSurrogate = code >= 0xd800 && code < 0xe000;
  return code >= kLeast[size] && code <= 0x10ffff && !isSurrogate ? size : 0;
}

bool isUtf8(Bytes bytes) {
  uint32_t code = 0;
  for (size_t size = 0; !bytes.empty(); bytes = bytes.subspan(size)) {
    size = decodeCharacter(bytes, code);
    if (size == 0) return false;
  }
  return true;
}

}  // namespace

void Text::hex(uint64_t value, int leastDigits) {
  const int digits = std::max(leastDigits, (67 - std::countl_zero(value)) / 4);
  for (int shift = 4 * (digits - 1); shift >= 0; shift -= 4) put(kDigits[(value >> shift) & 15]);
}

void Text::hexBytes(Bytes bytes) {
  char* at = end_;
  for (const uint8_t byte : bytes) {
    putPair(at, byte);
    at += 2;
  }
  end_ = at;
}

void Text::dump(Bytes bytes) {
  char* row = end_;
  for (size_t offset = 0; offset < bytes.size(); offset += kRowBytes) {
    const size_t count = std::min(kRowBytes, bytes.size() - offset);
    memcpy(row, kBlankRow.data(), kBlankRow.size());
    putPair(row + kOffsetColumn, offset >> 8);
    putPair(row + kOffsetColumn + 2, offset & 0xff);
#pragma GCC unroll kRowBytes
    for (size_t i = 0; i < kRowBytes; i++) {
      if (i == count) break;
      const uint8_t byte = bytes[offset + i];
      putPair(row + kBytesColumn + 2 * i + i / kGroupBytes, byte);
      row[kBlankRow.size() + i] = kShown[byte];
    }
    row += kBlankRow.size() + count;
    *row++ = '\n';
  }
  end_ = row;
}

void Text::name(Bytes bytes) {
  for (const uint8_t byte : bytes) {
    // In a line of the system log, `|` starts the text, so it is escaped too.
    if (isPrintable(byte) && byte != '\\' && byte != '|') {
      put(static_cast<char>(byte));
    } else {
      put("\\x");
      hex(byte, 2);
    }
  }
}

void Text::jsonName(Bytes bytes) {
  const bool hasEscapes = !isUtf8(bytes);
  uint32_t code = 0;
  for (size_t size = 0; !bytes.empty(); bytes = bytes.subspan(size)) {
    size = decodeCharacter(bytes, code);
    if (size == 0 || (hasEscapes && code == '\\')) {
      put("\\\\x");
      hex(bytes[0], 2);
      size = 1;
    } else if (code < ' ' || (code >= 0x7f && code < 0xa0) || code == 0x2028 || code == 0x2029) {
      put("\\u");
      hex(code, 4);
    } else {
      if (code == '"' || code == '\\') put('\\');
      put(bytes.data(), size);
    }
  }
}

void Text::wallTime(uint64_t micros) {
  static thread_local time_t knownSecond = -1;
  static thread_local std::array<char, 32> known{};
  static thread_local size_t knownSize = 0;
  const auto second = static_cast<time_t>(micros / kMicrosInSecond);
  if (second != knownSecond) {
    tm parts{};
    gmtime_r(&second, &parts);
    knownSize = strftime(known.data(), known.size(), "%Y-%m-%dT%H:%M:%S", &parts);
    knownSecond = second;
  }
  put(known.data(), knownSize);
  // The added million keeps the leading zeros. Its 1 is then overwritten by the point.
  char* point = end_;
  decimal(kMicrosInSecond + micros % kMicrosInSecond);
  *point = '.';
  put('Z');
}

}  // namespace render
