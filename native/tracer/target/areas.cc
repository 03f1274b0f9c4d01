// Code areas: the memory that we map near a module, for the trampolines of its probed instructions.
#include <cstring>

#include "../patches/leftovers.h"
#include "space.h"

namespace {

// Half the reach of a 32-bit displacement, which leaves the other half for the module's own size.
constexpr uint64_t kNear = uint64_t{1} << 30;

bool isNear(uint64_t one, uint64_t other) { return one - other + kNear < 2 * kNear; }

// The bytes of a code area, before they are written to the target.
struct AreaImage {
  // False if the trampoline is too far from something that it refers to.
  bool add(const Trampoline& trampoline) {
    uint8_t* into = &bytes[trampoline.offset];
    std::ranges::copy(trampoline.code, into);
    for (const Trampoline::Pointer& pointer : trampoline.pointers) {
      vm::storeBytes(into + pointer.at, pointer.target + bias, module.pointerBytes);
    }
    for (const Trampoline::Call& call : trampoline.calls) {
      const uint64_t stub = trampoline.offset + call.at;
      std::ranges::copy(agent::Stub::kCode, &bytes[stub]);
      link(stub + agent::Stub::kAfterCall, module.agentAddressAt);
      link(stub + agent::Stub::kAfterNop, module.instructionAt(call.instruction));
    }
    for (const Trampoline::Distance& distance : trampoline.distances) {
      const auto value = static_cast<int64_t>(distance.target + bias - (start + trampoline.offset + distance.from));
      if (module.pointerBytes == 8 && value != static_cast<int32_t>(value)) return false;
      vm::storeBytes(into + distance.at, value, 4);
    }
    return start != 0 && !trampoline.code.empty();
  }

  // Fills in the 32-bit displacement of the instruction that ends at `end`.
  void link(uint64_t end, uint64_t target) { vm::storeBytes(&bytes[end - 4], target - end, 4); }

  const Module& module;
  uint64_t bias;
  uint64_t start;
  std::vector<uint8_t> bytes;
};

template <typename Owner>
const Owner* ownerOfTrampolineAt(const std::vector<Owner>& owners, uint64_t offset) {
  const auto after =
      std::ranges::upper_bound(owners, offset, {}, [](const Owner& owner) { return owner.trampoline.offset; });
  if (after == owners.begin()) return nullptr;
  const Owner& owner = *(after - 1);
  return offset - owner.trampoline.offset < owner.trampoline.code.size() ? &owner : nullptr;
}

std::vector<leftovers::Change> changesOf(const Module& module, uint64_t bias, uint64_t areaStart) {
  std::vector<leftovers::Change> changes;
  changes.reserve(module.instructions.size() + module.jumps.size() + module.semaphores.size());
  for (const ProbedInstruction& instruction : module.instructions) {
    changes.push_back({instruction.address + bias, instruction.fileOffset, 1, {kInt3}, {instruction.bytes[0]}});
  }
  for (const Jump& jump : module.jumps) {
    const PlacedJump placed{&module, &jump, bias, areaStart + jump.trampoline.offset, JumpState::In};
    changes.push_back({placed.start(), jump.fileOffset, Jump::kSize, placed.code(), {}});
    std::ranges::copy(jump.bytes.first(Jump::kSize), changes.back().own.begin());
  }
  for (const Semaphore& semaphore : module.semaphores) {
    changes.push_back({semaphore.address + bias, semaphore.fileOffset, 0, {}, {}});
  }
  return changes;
}

}  // namespace

void Space::addAreas(const procfs::Mappings& mappings, const Allocator& allocate) {
  checkJumps(mappings);
  for (auto& [key, load] : loads_) {
    const auto [module, bias] = key;
    const bool hadArea = std::exchange(load.hasArea, true);
    if (hadArea || module->instructions.empty()) continue;
    fillArea(*module, bias, claimArea(*module, bias, allocate));
  }
}

uint64_t Space::claimArea(const Module& module, uint64_t bias, const Allocator& allocate) {
  const uint64_t code = module.instructions[0].address + bias;
  for (CodeArea& area : areas_) {
    const bool isFree = area.module == &module && (area.bias == bias || !loads_.contains({&module, area.bias}));
    if (isFree && isNear(area.start, code)) {
      area.bias = bias;
      return area.start;
    }
  }
  const uint64_t start = allocate(code, module.areaSize);
  if (start == 0) return 0;
  addTable(start, std::vector<fallback::Row>(module.instructions.size()));
  areas_.push_back({&module, start, bias});
  return start;
}

void Space::addTable(uint64_t address, std::span<const fallback::Row> rows) {
  store(address, fallback::Table{lastTable_, rows.size()});
  write(address + sizeof(fallback::Table), rows.data(), rows.size_bytes());
  lastTable_ = address;
  if (fallbackPage != 0) store(fallbackPage + offsetof(fallback::Page, firstTable), address);
}

void Space::fillArea(const Module& module, uint64_t bias, uint64_t start) {
  AreaImage image{module, bias, start, std::vector<uint8_t>(module.areaSize)};
  for (size_t index = 0; index < module.instructions.size(); index++) {
    const ProbedInstruction& instruction = module.instructions[index];
    const uint64_t address = instruction.address + bias;
    const bool mustStayInPlace = mayHaveShadowStack && instruction.trampoline.pushesReturnAddress();
    const uint64_t trampoline =
        !mustStayInPlace && image.add(instruction.trampoline) ? start + instruction.trampoline.offset : 0;
    breakpoints_.insert_or_assign(address, Breakpoint{&module, &instruction, bias, trampoline});
    const fallback::Row row{address + 1, trampoline != 0 ? trampoline : address};
    std::ranges::copy(instruction.lightCode, image.bytes.data() + instruction.lightAt);
    const uint64_t light = instruction.lightCode.empty() ? 0 : start + instruction.lightAt;
    const agent::ProbedInstruction described{address, bias, light, instruction.firstSite,
                                             static_cast<uint32_t>(instruction.sites.size())};
    memcpy(&image.bytes[sizeof(fallback::Table) + index * sizeof row], &row, sizeof row);
    memcpy(&image.bytes[module.instructionAt(index)], &described, sizeof described);
  }
  for (const Jump& jump : module.jumps) {
    const bool fits = image.add(jump.trampoline) && isNear(start, jump.address + bias);
    const PlacedJump placed{&module, &jump, bias, fits ? start + jump.trampoline.offset : 0, JumpState::Wanted};
    jumps_.insert_or_assign(placed.start(), placed);
    for (Breakpoint* covered : breakpointsOf(placed)) covered->isJumped = covered->hadJump = true;
  }
  const uint64_t kept = sizeof(fallback::Table);
  if (start == 0) return;
  write(start + kept, &image.bytes[kept], image.bytes.size() - kept);
  leftovers::writeList(*this, start + module.areaSize, module.file.inode, changesOf(module, bias, start));
}

std::optional<ApparentPosition> Space::apparentPosition(uint64_t ip) const {
  for (const CodeArea& area : areas_) {
    const uint64_t offset = ip - area.start;
    if (offset >= area.module->areaSize) continue;
    const ProbedInstruction* instruction = ownerOfTrampolineAt(area.module->instructions, offset);
    const Jump* jump = ownerOfTrampolineAt(area.module->jumps, offset);
    if (instruction == nullptr && jump == nullptr) break;
    const Trampoline& trampoline = instruction != nullptr ? instruction->trampoline : jump->trampoline;
    const auto placed = instruction != nullptr ? jumps_.end() : jumps_.find(jump->address + area.bias);
    for (const Trampoline::Position& position : trampoline.positions) {
      if (position.offset != offset - trampoline.offset) continue;
      return ApparentPosition{position.address + area.bias, position.pushed,
                              position.pushed == 0 ? ip : ip - position.offset, position.isServed != 0,
                              placed == jumps_.end() ? nullptr : &placed->second};
    }
  }
  return std::nullopt;
}
