// Turns what libdw parsed into JavaScript values, in the shapes that src/binary/dwarf/addon.ts declares.
#pragma once

#include <elfutils/libdw.h>
#include <napi.h>

// An entry is known to JavaScript by where libdw holds it, which is unique across a file and its supplements.
Napi::Value handleValue(Napi::Env env, const void* die);
Napi::Value wordValue(Napi::Env env, uint64_t word);
Napi::Object rangeObject(Napi::Env env, uint64_t start, uint64_t end);
void append(Napi::Array& array, const Napi::Value& value);

Napi::Value attributesValue(Napi::Env env, Dwarf_Die* die);
// `attribute` is null for the expressions of call frame information, which refer to no entry.
Napi::Value expressionValue(Napi::Env env, Dwarf_Attribute* attribute, const Dwarf_Op* operations, size_t count);
Napi::Value locationsValue(Napi::Env env, Dwarf_Attribute* attribute);
Napi::Value rangesValue(Napi::Env env, Dwarf_Die* die);
Napi::Value linesValue(Napi::Env env, Dwarf_Die* unit);
