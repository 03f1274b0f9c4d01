// Writing jumps over the target's code, and taking them out.
#include "space.h"

constexpr uint8_t kJumpOpcode = 0xe9;

// The rest of the replaced instructions stays as it is, for nothing runs it.
std::array<uint8_t, Jump::kSize> PlacedJump::code() const {
  std::array<uint8_t, Jump::kSize> bytes{kJumpOpcode};
  vm::storeBytes(&bytes[1], trampoline - (start() + Jump::kSize), 4);
  return bytes;
}

uint64_t PlacedJump::afterStubAt(uint64_t address) const {
  for (const Trampoline::Call& call : jump->trampoline.calls) {
    if (module->instructions[call.instruction].address + bias == address)
      return trampoline + call.at + agent::Stub::kSize;
  }
  return 0;
}

bool Space::hasJumps(JumpState state) const {
  return std::ranges::any_of(jumps_, [&](const auto& entry) { return entry.second.state == state; });
}

const PlacedJump* Space::jumpAround(uint64_t address) const {
  const auto next = jumps_.lower_bound(address);
  if (next == jumps_.begin()) return nullptr;
  const PlacedJump& before = std::prev(next)->second;
  return before.hasInside(address) ? &before : nullptr;
}

std::vector<Breakpoint*> Space::breakpointsOf(const PlacedJump& placed) {
  std::vector<Breakpoint*> covered;
  covered.reserve(placed.jump->trampoline.calls.size());
  for (const Trampoline::Call& call : placed.jump->trampoline.calls) {
    covered.push_back(&breakpoints_.at(placed.module->instructions[call.instruction].address + placed.bias));
  }
  return covered;
}

bool Space::isPatched(const PlacedJump& placed) const {
  return placed.trampoline != 0 && holds(placed.start(), placed.code());
}

void Space::linkTrampolinesToAgent() const {
  for (const CodeArea& area : areas_)
    store(area.start + area.module->agentAddressAt, agentMapping.value().entryPoint());
}

void Space::putJumpsIn(const procfs::Mappings& mappings) {
  for (auto& [address, placed] : jumps_) {
    if (placed.state != JumpState::Wanted) continue;
    const Jump& jump = *placed.jump;
    const uint64_t last = jump.bytes.size() - 1;
    const std::vector<Breakpoint*> covered = breakpointsOf(placed);
    if (placed.trampoline == 0 ||
        std::ranges::any_of(covered, [](const Breakpoint* each) { return each->trampoline == 0; })) {
      giveUp(placed, Obstacle::NoMemory);
    } else if (!isMapped(mappings, *placed.module, address, jump.fileOffset) ||
               !isMapped(mappings, *placed.module, address + last, jump.fileOffset + last) ||
               !holds(address, jump.bytes) || !store(address, placed.code())) {
      giveUp(placed, Obstacle::Changed);
    } else {
      placed.state = JumpState::In;
      placed.wasWritten = true;
      for (const Breakpoint* each : covered) session_->markJumped(each->instruction->sites);
    }
  }
  disarmRetired();
}

// Gives up the jumps that have vanished, as when their pages were mapped anew.
void Space::checkJumps(const procfs::Mappings& mappings) {
  for (const auto& [address, placed] : jumps_) {
    if (placed.state != JumpState::In || !isMapped(mappings, *placed.module, address, placed.jump->fileOffset)) {
      continue;
    }
    if (!isPatched(placed)) giveUp(placed, Obstacle::Changed);
  }
}

void Space::giveUp(const PlacedJump& jump, Obstacle why) {
  PlacedJump& placed = jumps_.at(jump.start());
  if (placed.state == JumpState::Out) return;
  placed.state = JumpState::Leaving;
  lastObstacle = why;
  for (const Breakpoint* covered : breakpointsOf(placed)) session_->markObstacle(covered->instruction->sites, why);
}

void Space::giveUpJumps(JumpState which, Obstacle why) {
  for (const auto& [address, placed] : jumps_) {
    if (placed.state == which) giveUp(placed, why);
  }
}

void Space::takeOutLeavingJumps() {
  for (auto& [address, placed] : jumps_) {
    if (placed.state != JumpState::Leaving) continue;
    placed.state = JumpState::Out;
    const bool wasIn = isPatched(placed) && write(address, placed.jump->bytes.data(), Jump::kSize);
    hasLostJumps_ = hasLostJumps_ || (placed.wasWritten && !wasIn && !holds(address, placed.jump->bytes));
    for (Breakpoint* covered : breakpointsOf(placed)) {
      covered->isJumped = false;
      if (wasIn && isWanted(covered->instruction->sites))
        armBreakpoint(covered->instruction->address + placed.bias, *covered);
    }
  }
}

// A jump is ours if its destination has a stub where our trampoline would have one.
void Space::adoptJumps(const Module& module, uint64_t bias) {
  for (const Jump& jump : module.jumps) {
    const uint64_t address = jump.address + bias;
    const uint64_t trampoline = address + Jump::kSize + load<int32_t>(address + 1);
    const std::span stubStart(agent::Stub::kCode, agent::Stub::kCall + 2);
    if (load<uint8_t>(address) != kJumpOpcode || !holds(trampoline + jump.trampoline.calls[0].at, stubStart)) continue;
    jumps_.emplace(address, PlacedJump{&module, &jump, bias, trampoline, JumpState::In});
    for (const Trampoline::Call& call : jump.trampoline.calls) {
      const ProbedInstruction& instruction = module.instructions[call.instruction];
      breakpoints_.emplace(instruction.address + bias, Breakpoint{&module, &instruction, bias, 0, false, true});
    }
  }
}
