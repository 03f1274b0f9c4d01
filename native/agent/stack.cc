#include "entry.h"
#include "target_memory.h"

namespace agent {
namespace {

class OwnStack final : public vm::StackSource {
 public:
  explicit OwnStack(Block& block) : block_(block) {}

  Word load(uint64_t address, uint32_t bytes) override {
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
  Block& block_;
};

}  // namespace

uint32_t unwindStack(Block& block, uint64_t* into, uint32_t most, bool isAtCall) {
  OwnStack source(block);
  return vm::unwind(source, block.stackCache, {block.registers, vm::kWord, isAtCall, mappingEpoch()}, into, most);
}

}  // namespace agent
