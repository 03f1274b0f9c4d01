// The memory that we map near a module, for the slots of its probed instructions.
#include <cstring>

#include "leftovers.h"
#include "space.h"

namespace {

// Half the reach of a 32-bit displacement, which leaves the other half for the module's own size.
constexpr uint64_t kNear = uint64_t{1} << 30;

bool isNear(uint64_t one, uint64_t other) { return one - other + kNear < 2 * kNear; }

// An area as it is put together.
struct Draft {
  // False if the slot is too far from something that it refers to.
  bool add(const Slot& slot) {
    uint8_t* into = &bytes[slot.offset];
    std::ranges::copy(slot.code, into);
    for (const Slot::Pointer& pointer : slot.pointers) {
      vm::storeBytes(into + pointer.at, pointer.target + bias, module.pointerBytes);
    }
    for (const Slot::Call& call : slot.calls) {
      const uint64_t stub = slot.offset + call.at;
      std::ranges::copy(agent::Stub::kCode, &bytes[stub]);
      link(stub + agent::Stub::kAfterCall, module.agentAddressAt);
      link(stub + agent::Stub::kAfterNop, module.pointAt(call.trap));
    }
    for (const Slot::Distance& distance : slot.distances) {
      const auto value = static_cast<int64_t>(distance.target + bias - (start + slot.offset + distance.from));
      if (module.pointerBytes == 8 && value != static_cast<int32_t>(value)) return false;
      vm::storeBytes(into + distance.at, value, 4);
    }
    return start != 0 && !slot.code.empty();
  }

  // For an instruction that ends with a distance.
  void link(uint64_t end, uint64_t target) { vm::storeBytes(&bytes[end - 4], target - end, 4); }

  const Module& module;
  uint64_t bias;
  uint64_t start;
  std::vector<uint8_t> bytes;
};

template <typename Owner>
const Owner* ownerOfSlotAt(const std::vector<Owner>& owners, uint64_t offset) {
  const auto after = std::ranges::upper_bound(owners, offset, {}, [](const Owner& owner) { return owner.slot.offset; });
  if (after == owners.begin()) return nullptr;
  const Owner& owner = *(after - 1);
  return offset - owner.slot.offset < owner.slot.code.size() ? &owner : nullptr;
}

std::vector<leftovers::Change> changesOf(const Module& module, uint64_t bias, uint64_t areaStart) {
  std::vector<leftovers::Change> changes;
  changes.reserve(module.traps.size() + module.jumps.size() + module.semaphores.size());
  for (const Trap& trap : module.traps) {
    changes.push_back({trap.address + bias, trap.fileOffset, 1, {kInt3}, {trap.bytes[0]}});
  }
  for (const Jump& jump : module.jumps) {
    const PlacedJump placed{&module, &jump, bias, areaStart + jump.slot.offset, Placing::In};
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
    if (std::exchange(load.hasSlots, true) || module->traps.empty()) continue;
    fillArea(*module, bias, claimArea(*module, bias, allocate));
  }
}

uint64_t Space::claimArea(const Module& module, uint64_t bias, const Allocator& allocate) {
  const uint64_t code = module.traps[0].address + bias;
  for (Area& area : areas_) {
    const bool isFree = area.module == &module && (area.bias == bias || !loads_.contains({&module, area.bias}));
    if (isFree && isNear(area.start, code)) {
      area.bias = bias;
      return area.start;
    }
  }
  const uint64_t start = allocate(code, module.areaSize);
  if (start == 0) return 0;
  addTable(start, std::vector<guard::Row>(module.traps.size()));
  areas_.push_back({&module, start, bias});
  return start;
}

void Space::addTable(uint64_t address, std::span<const guard::Row> rows) {
  store(address, guard::Table{lastTable_, rows.size()});
  write(address + sizeof(guard::Table), rows.data(), rows.size_bytes());
  lastTable_ = address;
  if (guardPage != 0) store(guardPage + offsetof(guard::Page, firstTable), address);
}

void Space::fillArea(const Module& module, uint64_t bias, uint64_t start) {
  Draft draft{module, bias, start, std::vector<uint8_t>(module.areaSize)};
  for (size_t index = 0; index < module.traps.size(); index++) {
    const Trap& trap = module.traps[index];
    const uint64_t address = trap.address + bias;
    const bool mustStayInPlace = mayHaveShadowStack && trap.slot.pushesReturnAddress();
    const uint64_t slot = !mustStayInPlace && draft.add(trap.slot) ? start + trap.slot.offset : 0;
    breakpoints_.insert_or_assign(address, Breakpoint{&module, &trap, bias, slot});
    const guard::Row row{address + 1, slot != 0 ? slot : address};
    std::ranges::copy(trap.lightCode, draft.bytes.data() + trap.lightAt);
    const uint64_t light = trap.lightCode.empty() ? 0 : start + trap.lightAt;
    const agent::Point point{address, bias, light, trap.firstSite, static_cast<uint32_t>(trap.sites.size())};
    memcpy(&draft.bytes[sizeof(guard::Table) + index * sizeof row], &row, sizeof row);
    memcpy(&draft.bytes[module.pointAt(index)], &point, sizeof point);
  }
  for (const Jump& jump : module.jumps) {
    const bool fits = draft.add(jump.slot) && isNear(start, jump.address + bias);
    const PlacedJump placed{&module, &jump, bias, fits ? start + jump.slot.offset : 0, Placing::Wanted};
    jumps_.insert_or_assign(placed.start(), placed);
    for (Breakpoint* covered : breakpointsOf(placed)) covered->isJumped = covered->hadJump = true;
  }
  const uint64_t kept = sizeof(guard::Table);
  if (start == 0) return;
  write(start + kept, &draft.bytes[kept], draft.bytes.size() - kept);
  leftovers::writeList(*this, start + module.areaSize, module.file.inode, changesOf(module, bias, start));
}

std::optional<Apparent> Space::apparentPosition(uint64_t ip) const {
  for (const Area& area : areas_) {
    const uint64_t offset = ip - area.start;
    if (offset >= area.module->areaSize) continue;
    const Trap* trap = ownerOfSlotAt(area.module->traps, offset);
    const Jump* jump = ownerOfSlotAt(area.module->jumps, offset);
    if (trap == nullptr && jump == nullptr) break;
    const Slot& slot = trap != nullptr ? trap->slot : jump->slot;
    const auto placed = trap != nullptr ? jumps_.end() : jumps_.find(jump->address + area.bias);
    for (const Slot::Point& point : slot.points) {
      if (point.offset != offset - slot.offset) continue;
      return Apparent{point.address + area.bias, point.pushed, point.pushed == 0 ? ip : ip - point.offset,
                      point.isServed != 0, placed == jumps_.end() ? nullptr : &placed->second};
    }
  }
  return std::nullopt;
}
