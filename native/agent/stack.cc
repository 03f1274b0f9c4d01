#include "../vm/unwind_rules.h"
#include "entry.h"
#include "target_memory.h"

namespace agent {
namespace {

class OwnStack final : public vm::StackSource {
 public:
  explicit OwnStack(Block& block) : block_(block) {}

  Word load(uint64_t address, uint32_t bytes) override {
    if (block_.rights.mayCache == 0 && address % bytes == 0) return loadThroughChunk(address, bytes);
    const Loaded loaded = loadTarget(block_, address, bytes);
    return {loaded.value, loaded.isValid};
  }

  bool read(uint64_t address, uint8_t* into, size_t length) override {
    return readTarget(block_, address, into, length) == length;
  }

  bool describe(uint64_t address, vm::CodeObject& object) override {
    return static_cast<uint64_t>(agentAsk(Service::Stack, 0, address, reinterpret_cast<uint64_t>(&object), 0)) != 0;
  }

 private:
  // With no cache of checked pages, each read costs a system call. So a chunk is read, which serves several frames.
  [[gnu::noinline]] Word loadThroughChunk(uint64_t address, uint32_t bytes) {
    auto& chunk = block_.stackCache.chunk;
    const uint64_t offset = address % sizeof chunk;
    if (chunkAt_ != address - offset) {
      chunkAt_ = address - offset;
      hasChunk_ = read(chunkAt_, chunk, sizeof chunk);
    }
    return {vm::loadBytes(chunk + offset, bytes), hasChunk_};
  }

  Block& block_;
  uint64_t chunkAt_ = 0;
  bool hasChunk_ = false;
};

// Where unmapping goes unseen, each use has an epoch of its own, counted down so as to meet none of the process's.
uint64_t epochOf(Block& block) { return block.rights.mayCache != 0 ? mappingEpoch() : ~++block.stackCache.stackCount; }

}  // namespace

uint32_t unwindStack(Block& block, uint64_t* into, uint32_t most, bool isAtCall) {
  OwnStack source(block);
  const vm::StackRequest request{block.registers, vm::kWord, isAtCall, epochOf(block)};
  return vm::unwind(source, block.stackCache.unwinding, request, into, most);
}

int64_t lookUpSymbol(Block& block, uint64_t address, uint64_t query, uint8_t* string) {
  OwnStack source(block);
  vm::RuleFinder mappings(source, block.stackCache.unwinding, {block.registers, vm::kWord, false, epochOf(block)});
  auto& cache = *reinterpret_cast<vm::SymbolCache*>(reinterpret_cast<uint8_t*>(&block) + agentConfig.symbolsAt);
  return cache.lookUp(mappings.symbolKeyOf(address, query), string, [&](vm::SymbolAnswer& answer) {
    agentAsk(Service::Symbol, 0, address, query, reinterpret_cast<uint64_t>(&answer));
  });
}

}  // namespace agent
