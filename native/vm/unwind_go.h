// Go writes no `.eh_frame`, but its runtime has a table of how far each function has moved the stack pointer.
#pragma once

#include "unwind_cfi.h"

namespace vm {

// As `findRow`, by `CodeObject::goTable`. src/binary/elf/go-functions.ts reads the same table from the file.
CfiResult findGoRow(StackSource& source, const CodeObject& object, uint64_t address, CfiRow& row);

}  // namespace vm
