// Asks the process that reads symbols for the tracer. src/engine/process/symbol-server.ts has the messages.
#pragma once

#include <string>

#include "../../vm/symbols.h"

struct SymbolQuestion {
  uint64_t address;
  uint64_t query;
  uint64_t pid;
};

// `mapping` is as `describeMapping` gives it, or empty for a kernel address. Leaves `answer` alone if none comes.
void askSymbolServer(int socket, const SymbolQuestion& question, const std::string& mapping, vm::SymbolAnswer& answer);
