// Writing jumps over the target's code, and taking them out.
#include "space.h"

constexpr uint8_t kJumpOpcode = 0xe9;

// The rest of the replaced instructions stays as it is, for nothing runs it.
std::array<uint8_t, Jump::kSize> PlacedJump::code() const {
  std::array<uint8_t, Jump::kSize> bytes{kJumpOpcode};
  vm::storeBytes(&bytes[1], slot - (start() + Jump::kSize), 4);
  return bytes;
}

uint64_t PlacedJump::afterStubAt(uint64_t address) const {
  for (const Slot::Call& call : jump->slot.calls) {
    if (module->traps[call.trap].address + bias == address) return slot + call.at + agent::Stub::kSize;
  }
  return 0;
}

bool Space::hasJumps(Placing placing) const {
  return std::ranges::any_of(jumps_, [&](const auto& entry) { return entry.second.placing == placing; });
}

const PlacedJump* Space::jumpAround(uint64_t address) const {
  auto found = jumps_.lower_bound(address);
  return found != jumps_.begin() && (--found)->second.hasInside(address) ? &found->second : nullptr;
}

std::vector<Breakpoint*> Space::breakpointsOf(const PlacedJump& placed) {
  std::vector<Breakpoint*> covered;
  for (const Slot::Call& call : placed.jump->slot.calls) {
    covered.push_back(&breakpoints_.at(placed.module->traps[call.trap].address + placed.bias));
  }
  return covered;
}

bool Space::isPatched(const PlacedJump& placed) const {
  return placed.slot != 0 && holds(placed.start(), placed.code());
}

void Space::linkSlotsToAgent() const {
  for (const Area& area : areas_) store(area.start + area.module->agentAddressAt, residence.value().entryPoint());
}

void Space::putJumpsIn(const procfs::Mappings& mappings) {
  for (auto& [address, placed] : jumps_) {
    if (placed.placing != Placing::Wanted) continue;
    const Jump& jump = *placed.jump;
    const uint64_t last = jump.bytes.size() - 1;
    const std::vector<Breakpoint*> covered = breakpointsOf(placed);
    if (placed.slot == 0 || std::ranges::any_of(covered, [](const Breakpoint* each) { return each->slot == 0; })) {
      giveUp(placed, Obstacle::NoMemory);
    } else if (!isMapped(mappings, *placed.module, address, jump.fileOffset) ||
               !isMapped(mappings, *placed.module, address + last, jump.fileOffset + last) ||
               !holds(address, jump.bytes) || !store(address, placed.code())) {
      giveUp(placed, Obstacle::Changed);
    } else {
      placed.placing = Placing::In;
      placed.wasWritten = true;
      for (const Breakpoint* each : covered) session_->markJumped(each->trap->sites);
    }
  }
  disarmRetired();
}

// Their pages may have been mapped anew.
void Space::checkJumps(const procfs::Mappings& mappings) {
  for (const auto& [address, placed] : jumps_) {
    if (placed.placing != Placing::In || !isMapped(mappings, *placed.module, address, placed.jump->fileOffset)) {
      continue;
    }
    if (!isPatched(placed)) giveUp(placed, Obstacle::Changed);
  }
}

void Space::giveUp(const PlacedJump& jump, Obstacle why) {
  PlacedJump& placed = jumps_.at(jump.start());
  if (placed.placing == Placing::Out) return;
  placed.placing = Placing::Leaving;
  lastObstacle = why;
  for (const Breakpoint* covered : breakpointsOf(placed)) session_->markObstacle(covered->trap->sites, why);
}

void Space::giveUpJumps(Placing which, Obstacle why) {
  for (const auto& [address, placed] : jumps_) {
    if (placed.placing == which) giveUp(placed, why);
  }
}

void Space::takeOutLeavingJumps() {
  for (auto& [address, placed] : jumps_) {
    if (placed.placing != Placing::Leaving) continue;
    placed.placing = Placing::Out;
    const bool wasIn = isPatched(placed) && write(address, placed.jump->bytes.data(), Jump::kSize);
    hasLostJumps_ = hasLostJumps_ || (placed.wasWritten && !wasIn && !holds(address, placed.jump->bytes));
    for (Breakpoint* covered : breakpointsOf(placed)) {
      covered->isJumped = false;
      if (wasIn && isWanted(covered->trap->sites)) armBreakpoint(covered->trap->address + placed.bias, *covered);
    }
  }
}

// A jump is ours if its target has a stub where our slot has one.
void Space::adoptJumps(const Module& module, uint64_t bias) {
  for (const Jump& jump : module.jumps) {
    const uint64_t address = jump.address + bias;
    const uint64_t slot = address + Jump::kSize + load<int32_t>(address + 1);
    const std::span stubStart(agent::Stub::kCode, agent::Stub::kCall + 2);
    if (load<uint8_t>(address) != kJumpOpcode || !holds(slot + jump.slot.calls[0].at, stubStart)) continue;
    jumps_.emplace(address, PlacedJump{&module, &jump, bias, slot, Placing::In});
    for (const Slot::Call& call : jump.slot.calls) {
      const Trap& trap = module.traps[call.trap];
      breakpoints_.emplace(trap.address + bias, Breakpoint{&module, &trap, bias, 0, false, true});
    }
  }
}
