// Loads, breakpoints and semaphores.
#include "space.h"

#include <cstring>

std::shared_ptr<Space> Space::forkedAs(pid_t child) const {
  std::shared_ptr<Space> copy(new Space(*this));
  static_cast<Memory&>(*copy) = Memory(child);
  // The memory may have been copied before something came out of the parent, or went in.
  if (agentMapping && !copy->agentMapping->moveTo(*copy)) copy->agentMapping.reset();
  copy->hooks.checkCopy(*copy);
  if (fallbackPage != 0 && copy->isAccessible() && copy->load<uint64_t>(fallbackPage) != fallback::Page::kMagic) {
    copy->fallbackPage = 0;
  }
  if (agentMapping && (!copy->agentMapping || copy->hooks.unseenEffects() != hooks.unseenEffects())) {
    copy->isQuiet = false;
    copy->staysWatched = true;
  }
  for (auto& [address, jump] : copy->jumps_) {
    if (jump.state != JumpState::Out || !copy->isPatched(jump)) continue;
    jump.state = JumpState::Leaving;
    for (Breakpoint* covered : copy->breakpointsOf(jump)) covered->isJumped = true;
  }
  for (auto& [address, breakpoint] : copy->breakpoints_) {
    if (breakpoint.isJumped) breakpoint.isArmed = false;
    if (breakpoint.isArmed || breakpoint.isJumped || session_->anyIsRefused(breakpoint.instruction->sites)) continue;
    breakpoint.isArmed = copy->matchesFile(address, *breakpoint.instruction, kInt3);
  }
  copy->disarmRetired();
  copy->takeOutLeavingJumps();
  return copy;
}

// A shared mapping is left alone, since a write to it would change the file.
bool Space::isMapped(const procfs::Mappings& mappings, const Module& module, uint64_t address, uint64_t fileOffset,
                     bool writable) const {
  const procfs::Mapping* mapping = procfs::mappingAt(mappings, address);
  return mapping != nullptr && mapping->file == module.file && !mapping->shared && (mapping->writable || !writable) &&
         mapping->offset + (address - mapping->start) == fileOffset;
}

// A program may copy its code, with our patches, to huge pages at the same address.
bool Space::isGone(const procfs::Mappings& mappings, const LoadKey& key, const Segment& segment) const {
  const auto [module, bias] = key;
  if (module->libraryName.empty() || isMapped(mappings, *module, segment.address + bias, segment.fileOffset)) {
    return false;
  }
  const procfs::Mapping* mapping = procfs::mappingAt(mappings, segment.address + bias);
  return mapping == nullptr || (mapping->file.inode != 0 && !mapping->name.starts_with("/anon_hugepage"));
}

bool Space::findLoads(const procfs::Mappings& mappings) {
  if (isClosed_ || mappings.empty()) return false;
  moduleRanges_.clear();
  for (const auto& [key, load] : std::map(loads_)) {
    const uint64_t start = load.segment->address + key.second;
    if (isGone(mappings, key, *load.segment)) {
      forgetLoad(key);
    } else {
      moduleRanges_.emplace_back(start, start + 1);
    }
  }
  for (const Module& module : session_->plan().modules) {
    for (const procfs::Mapping& mapping : mappings) {
      if (mapping.file != module.file) continue;
      moduleRanges_.emplace_back(mapping.start, mapping.end);
      // A writable mapping of the same page of the file is the data segment, if the code was found already.
      if (!mapping.executable || mapping.shared || (mapping.writable && biasOf(module))) continue;
      for (const Segment& segment : module.segments) {
        if (mapping.offset != pageOf(segment.fileOffset)) continue;
        loads_.emplace(LoadKey{&module, mapping.start - pageOf(segment.address)}, Load{&segment});
      }
    }
  }
  return hasLoads();
}

// If the module is loaded more than once, this gives the lowest bias.
std::optional<uint64_t> Space::biasOf(const Module& module) const {
  const auto found = loads_.lower_bound({&module, 0});
  return found != loads_.end() && found->first.first == &module ? std::optional(found->first.second) : std::nullopt;
}

void Space::forgetLoad(const LoadKey& load) {
  const auto isOfLoad = [&](const auto& entry) { return LoadKey{entry.second.module, entry.second.bias} == load; };
  std::erase_if(breakpoints_, isOfLoad);
  std::erase_if(jumps_, isOfLoad);
  for (const Semaphore& semaphore : load.first->semaphores) raisedSemaphores_.erase(semaphore.address + load.second);
  loads_.erase(load);
}

void Space::arm(const procfs::Mappings& mappings) {
  for (const auto& [key, load] : loads_) {
    const auto [module, bias] = key;
    for (const Semaphore& semaphore : module->semaphores) {
      const uint64_t address = semaphore.address + bias;
      if (!isMapped(mappings, *module, address, semaphore.fileOffset, true) || !isWanted(semaphore.sites)) continue;
      if (raisedSemaphores_.emplace(address, &semaphore).second) addToSemaphore(address, 1);
    }
  }
  for (auto& [address, breakpoint] : breakpoints_) {
    if (breakpoint.isJumped) continue;
    const bool isThere = isMapped(mappings, *breakpoint.module, address, breakpoint.instruction->fileOffset);
    if (isThere && isWanted(breakpoint.instruction->sites)) armBreakpoint(address, breakpoint);
  }
}

bool Space::hasRaisedAllSemaphores() const {
  return std::ranges::all_of(loads_, [&](const auto& entry) {
    return std::ranges::all_of(entry.first.first->semaphores, [&](const Semaphore& semaphore) {
      return raisedSemaphores_.contains(semaphore.address + entry.first.second) || !isWanted(semaphore.sites);
    });
  });
}

bool Space::needsFallbackHandler() const {
  const auto needsInt3 = [&](const auto& entry) {
    return !entry.second.isJumped && isWanted(entry.second.instruction->sites);
  };
  return hasPlannedTraps() || std::ranges::any_of(breakpoints_, needsInt3);
}

bool Space::hasPlannedTraps() const {
  const auto needsInt3 = [&](const auto& entry) {
    return !entry.second.hadJump && isWanted(entry.second.instruction->sites);
  };
  return (hasLoads() && !session_->plan().watches.empty()) || std::ranges::any_of(breakpoints_, needsInt3);
}

bool Space::needsKernel() const {
  const bool callsForClock = agentMapping && !agentMapping->hasClock();
  return std::ranges::any_of(jumps_, [&](const auto& entry) {
    return entry.second.state != JumpState::Out && (entry.second.jump->needsKernel || callsForClock);
  });
}

bool Space::isProbed(uint64_t start, uint64_t length) const {
  const auto breakpoint = breakpoints_.lower_bound(start);
  const auto jump = jumps_.lower_bound(start);
  return (breakpoint != breakpoints_.end() && breakpoint->first < start + length) ||
         (jump != jumps_.end() && jump->first < start + length) || jumpAround(start) != nullptr;
}

std::vector<agent::HookState::Range> Space::probedCode() const {
  std::vector<agent::HookState::Range> ranges;
  for (const auto& [key, load] : loads_) {
    const auto [module, bias] = key;
    if (module->instructions.empty()) continue;
    ranges.push_back({pageOf(module->instructions.front().address + bias),
                      pageOf(module->instructions.back().address + bias) + kPageSize});
  }
  return ranges;
}

bool Space::holds(uint64_t address, std::span<const uint8_t> bytes) const {
  return std::ranges::equal(loadAll<uint8_t>(address, bytes.size()), bytes);
}

bool Space::matchesFile(uint64_t address, const ProbedInstruction& instruction, uint8_t firstByte) const {
  std::vector<uint8_t> expected(instruction.bytes.begin(), instruction.bytes.end());
  expected.at(0) = firstByte;
  return holds(address, expected);
}

// An armed breakpoint is checked again: its page may have been mapped anew, or patched by a relocation.
void Space::armBreakpoint(uint64_t address, Breakpoint& breakpoint) {
  const ProbedInstruction& instruction = *breakpoint.instruction;
  if (breakpoint.isArmed && matchesFile(address, instruction, kInt3)) return;
  if (mayHaveShadowStack && instruction.fakesCalls) return session_->refuse(instruction.sites, Refusal::ShadowStack);
  if (!holds(address, instruction.bytes)) {
    if (breakpoint.isArmed && load<uint8_t>(address) == kInt3) store(address, instruction.bytes[0]);
    breakpoint.isArmed = false;
    return session_->refuse(instruction.sites, isAccessible() ? Refusal::Mismatch : Refusal::Unwritable);
  }
  breakpoint.isArmed = store(address, kInt3);
  if (!breakpoint.isArmed) return session_->refuse(instruction.sites, Refusal::Unwritable);
  session_->markApplied(instruction.sites);
}

void Space::addToSemaphore(uint64_t address, int change) const {
  const int sum = load<uint16_t>(address) + change;
  if (sum >= 0) store(address, static_cast<uint16_t>(sum));
}

void Space::disarmRetired() {
  for (auto& [address, breakpoint] : breakpoints_) {
    if (!breakpoint.isArmed || isWanted(breakpoint.instruction->sites)) continue;
    // Memory that we cannot reach keeps its breakpoint, and its threads go on through the trampoline.
    if (!isAccessible()) continue;
    if (load<uint8_t>(address) == kInt3) store(address, breakpoint.instruction->bytes[0]);
    breakpoint.isArmed = false;
  }
  for (auto& [address, jump] : jumps_) {
    const auto isLive = [&](const Breakpoint* covered) { return isWanted(covered->instruction->sites); };
    if (jump.state == JumpState::In && std::ranges::none_of(breakpointsOf(jump), isLive)) {
      jump.state = JumpState::Leaving;
    }
  }
  std::erase_if(raisedSemaphores_, [&](const auto& entry) {
    if (isWanted(entry.second->sites)) return false;
    addToSemaphore(entry.first, -1);
    return true;
  });
}

void Space::close() {
  isClosed_ = true;
  disarmRetired();
}

void Space::adopt(const procfs::Mappings& mappings) {
  findLoads(mappings);
  hooks.adopt(*this, mappings);
  for (const auto& [key, load] : loads_) {
    const auto [module, bias] = key;
    const size_t known = breakpoints_.size();
    adoptJumps(*module, bias);
    for (const ProbedInstruction& instruction : module->instructions) {
      if (session_->anyIsRefused(instruction.sites) || !matchesFile(instruction.address + bias, instruction, kInt3))
        continue;
      breakpoints_.emplace(instruction.address + bias, Breakpoint{module, &instruction, bias, 0, true});
    }
    for (const Semaphore& semaphore : module->semaphores) {
      if (breakpoints_.size() > known && isWanted(semaphore.sites)) {
        raisedSemaphores_[semaphore.address + bias] = &semaphore;
      }
    }
  }
}

bool Space::overlapsModule(uint64_t start, uint64_t length) const {
  return std::ranges::any_of(moduleRanges_,
                             [&](const auto& range) { return start < range.second && range.first < start + length; });
}

const Breakpoint* Space::breakpointAt(uint64_t address) const {
  const auto found = breakpoints_.find(address);
  return found == breakpoints_.end() ? nullptr : &found->second;
}

WatchedAddresses Space::watchedAddresses() const {
  const Plan& plan = session_->plan();
  WatchedAddresses addresses{};
  for (size_t i = 0; i < plan.watches.size(); i++) {
    const Watch& watch = plan.watches[i];
    const std::optional<uint64_t> bias = biasOf(plan.modules[watch.module]);
    if (bias && isWanted(watch.sites)) {
      addresses.at(i) = watch.address == 0 ? armedAddresses.at(i) : watch.address + *bias;
    }
  }
  return addresses;
}
