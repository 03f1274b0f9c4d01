#include "values.h"

#include <dwarf.h>

#include <cstdint>

namespace {

Napi::Value blockValue(Napi::Env env, const Dwarf_Block& block) {
  return Napi::Buffer<unsigned char>::Copy(env, block.data, block.length);
}

// libdw's readers each refuse the forms that are not theirs, so the first that succeeds tells the class.
Napi::Value attributeValue(Napi::Env env, Dwarf_Attribute* attribute) {
  const unsigned form = dwarf_whatform(attribute);
  Dwarf_Sword number = 0;
  if ((form == DW_FORM_sdata || form == DW_FORM_implicit_const) && dwarf_formsdata(attribute, &number) == 0) {
    return Napi::BigInt::New(env, number);
  }
  if (const char* text = dwarf_formstring(attribute)) return Napi::String::New(env, text);
  if (Dwarf_Die die; dwarf_formref_die(attribute, &die) != nullptr) return handleValue(env, die.addr);
  if (bool flag = false; dwarf_formflag(attribute, &flag) == 0) return Napi::Boolean::New(env, flag);
  if (Dwarf_Block block; dwarf_formblock(attribute, &block) == 0) return blockValue(env, block);
  Dwarf_Word word = 0;
  if (dwarf_formaddr(attribute, &word) == 0 || dwarf_formudata(attribute, &word) == 0) return wordValue(env, word);
  return env.Null();
}

// Adds the operand that lies outside the operation itself.
// NOLINTNEXTLINE(misc-no-recursion): an entry value's expression is a part of the one around it
void addIndirectOperand(Napi::Object& result, Dwarf_Attribute* attribute, const Dwarf_Op* operation) {
  const Napi::Env env = result.Env();
  Dwarf_Attribute operand;
  switch (operation->atom) {
    case DW_OP_entry_value:
    case DW_OP_GNU_entry_value: {
      Dwarf_Op* inner = nullptr;
      size_t count = 0;
      if (dwarf_getlocation_attr(attribute, operation, &operand) == 0 &&
          dwarf_getlocation(&operand, &inner, &count) == 0) {
        result["inner"] = expressionValue(env, &operand, inner, count);
      }
      return;
    }
    case DW_OP_implicit_value:
    case DW_OP_const_type:
    case DW_OP_GNU_const_type:
    case DW_OP_addrx:
    case DW_OP_GNU_addr_index:
    case DW_OP_constx:
    case DW_OP_GNU_const_index:
      if (dwarf_getlocation_attr(attribute, operation, &operand) == 0) result["value"] = attributeValue(env, &operand);
      break;
    default:
      break;
  }
  if (Dwarf_Die die; dwarf_getlocation_die(attribute, operation, &die) == 0) result["die"] = handleValue(env, die.addr);
}

}  // namespace

Napi::Value handleValue(Napi::Env env, const void* die) {
  return Napi::Number::New(env, static_cast<double>(reinterpret_cast<uintptr_t>(die)));
}

Napi::Value wordValue(Napi::Env env, uint64_t word) { return Napi::BigInt::New(env, word); }

Napi::Object rangeObject(Napi::Env env, uint64_t start, uint64_t end) {
  auto range = Napi::Object::New(env);
  range["start"] = wordValue(env, start);
  range["end"] = wordValue(env, end);
  return range;
}

void append(Napi::Array& array, const Napi::Value& value) { array.Set(array.Length(), value); }

Napi::Value attributesValue(Napi::Env env, Dwarf_Die* die) {
  auto result = Napi::Array::New(env);
  const auto add = [](Dwarf_Attribute* attribute, void* context) -> int {
    auto& pairs = *static_cast<Napi::Array*>(context);
    auto pair = Napi::Array::New(pairs.Env());
    append(pair, Napi::Number::New(pairs.Env(), dwarf_whatattr(attribute)));
    append(pair, attributeValue(pairs.Env(), attribute));
    append(pairs, pair);
    return DWARF_CB_OK;
  };
  dwarf_getattrs(die, add, &result, 0);
  return result;
}

// NOLINTNEXTLINE(misc-no-recursion): see addIndirectOperand
Napi::Value expressionValue(Napi::Env env, Dwarf_Attribute* attribute, const Dwarf_Op* operations, size_t count) {
  auto result = Napi::Array::New(env);
  for (const Dwarf_Op* operation = operations; operation < operations + count; operation++) {
    auto each = Napi::Object::New(env);
    each["atom"] = operation->atom;
    each["first"] = wordValue(env, operation->number);
    each["second"] = wordValue(env, operation->number2);
    each["offset"] = static_cast<double>(operation->offset);
    if (attribute != nullptr) addIndirectOperand(each, attribute, operation);
    append(result, each);
  }
  return result;
}

Napi::Value locationsValue(Napi::Env env, Dwarf_Attribute* attribute) {
  // Go writes expressions as blocks, which libdw refuses from DWARF 4 on. A short block has the same bytes.
  constexpr Dwarf_Word kLongestInOneByte = 127;
  Dwarf_Block block;
  if (attribute->form == DW_FORM_block1 && dwarf_formblock(attribute, &block) == 0 &&
      block.length <= kLongestInOneByte) {
    attribute->form = DW_FORM_exprloc;
  }
  auto result = Napi::Array::New(env);
  Dwarf_Addr base = 0;
  Dwarf_Addr start = 0;
  Dwarf_Addr end = 0;
  Dwarf_Op* operations = nullptr;
  size_t count = 0;
  for (ptrdiff_t next = 0;
       (next = dwarf_getlocations(attribute, next, &base, &start, &end, &operations, &count)) > 0;) {
    auto each = rangeObject(env, start, end);
    each["expression"] = expressionValue(env, attribute, operations, count);
    append(result, each);
  }
  return result;
}

Napi::Value rangesValue(Napi::Env env, Dwarf_Die* die) {
  auto result = Napi::Array::New(env);
  Dwarf_Addr base = 0;
  Dwarf_Addr start = 0;
  Dwarf_Addr end = 0;
  for (ptrdiff_t next = 0; (next = dwarf_ranges(die, next, &base, &start, &end)) > 0;) {
    append(result, rangeObject(env, start, end));
  }
  return result;
}

Napi::Value linesValue(Napi::Env env, Dwarf_Die* unit) {
  Dwarf_Lines* lines = nullptr;
  size_t count = 0;
  if (dwarf_getsrclines(unit, &lines, &count) != 0) count = 0;
  constexpr size_t kFields = 5;
  auto result = Napi::BigUint64Array::New(env, count * kFields, napi_biguint64_array);
  for (size_t index = 0; index < count; index++) {
    Dwarf_Line* line = dwarf_onesrcline(lines, index);
    Dwarf_Addr address = 0;
    Dwarf_Files* files = nullptr;
    size_t file = 0;
    int number = 0;
    int column = 0;
    bool statement = false;
    bool prologueEnd = false;
    bool sequenceEnd = false;
    dwarf_lineaddr(line, &address);
    dwarf_line_file(line, &files, &file);
    dwarf_lineno(line, &number);
    dwarf_linecol(line, &column);
    dwarf_linebeginstatement(line, &statement);
    dwarf_lineprologueend(line, &prologueEnd);
    dwarf_lineendsequence(line, &sequenceEnd);
    uint64_t* row = result.Data() + index * kFields;
    row[0] = address;
    row[1] = file;
    row[2] = number;
    row[3] = column;
    row[4] = (statement ? 1U : 0U) | (prologueEnd ? 2U : 0U) | (sequenceEnd ? 4U : 0U);
  }
  return result;
}
