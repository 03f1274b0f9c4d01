// Writes a record as text, by the steps that src/output/sinks/layout.ts has made of its origin.
#pragma once

#include "text.h"

namespace render {

// Each is a byte, and then its operands.
enum class Step : uint8_t {
  End,
  Literal,  // u8 length, the bytes
  Decimal,  // u8 offset in the header, u8 size
  Hex,      // the same, and u8 least digits
  Name,
  JsonName,
  WallTime,
  Dump,
  HexData,
  // The following steps can reject the record.
  UnlessPrinted,
  Word,  // u8 letter, u8 size, u8 fields in a row that take words
  String,
  EndOfFields,
};

// A layout starts with a u32: the most that it can write, apart from this many bytes for each byte of data.
constexpr size_t kMostForByte = 7;

// False if the record is not for this layout. What has been written is then of no use.
bool write(const uint8_t* steps, Bytes record, int64_t wallOffset, Text& text);

}  // namespace render
