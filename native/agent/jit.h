// Running the handlers that src/link/jit has compiled.
#pragma once

#include "entry.h"

namespace agent {

// Fills in what the block's compiled handlers need to know of its thread.
void prepareThread(Block& block);

extern const jit::Helpers& kJitHelpers;

class CompiledRun final : public vm::Runner {
 public:
  CompiledRun(Block& block, CompiledHandler* code, uint64_t bias) : block_(block), code_(code), bias_(bias) {}

  const vm::Outcome& run(const vm::Context& context, const vm::Site& site, vm::Saved& saved, vm::Host& host) override;

  // For the helpers.
  static CompiledRun& of(const Block& block) { return *reinterpret_cast<CompiledRun*>(block.compiled.run); }
  vm::Host& host() const { return *host_; }
  const vm::Context& context() const { return *context_; }
  const vm::Place& place() const { return context_->program.places[place_]; }
  // The log's new end, or -1.
  int64_t logItem(uint64_t logEnd, const vm::Item& item);

 private:
  void takeNumbers();
  [[gnu::noinline]] void resume(const vm::Site& site, vm::Saved& saved);

  Block& block_;
  CompiledHandler* const code_;
  const uint64_t bias_;
  const vm::Context* context_ = nullptr;
  vm::Host* host_ = nullptr;
  uint32_t place_ = 0;
  vm::Outcome outcome_{};
};

}  // namespace agent
