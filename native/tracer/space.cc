#include "space.h"

#include <fcntl.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "guard_code.h"

namespace {

// Half the reach of a 32-bit displacement, which leaves the other half for the module's own size.
constexpr uint64_t kNear = uint64_t{1} << 30;
constexpr uint64_t kLowestMappable = 0x10000;

// The highest free place below the address. Above a program lies its heap, which must stay free to grow.
uint64_t gapBelow(const procfs::Mappings& mappings, uint64_t address, uint64_t size) {
  uint64_t best = 0;
  uint64_t gapStart = kLowestMappable;
  for (const procfs::Mapping& mapping : mappings) {
    if (mapping.start > address) break;
    if (mapping.start >= gapStart + size) best = mapping.start - size;
    gapStart = std::max(gapStart, mapping.end);
  }
  return best;
}

// False if the slot is too far from something that it refers to.
bool fillSlot(uint8_t* into, const Slot& slot, uint64_t address, uint64_t bias, uint64_t wordBytes) {
  std::ranges::copy(slot.code, into);
  for (const Slot::Pointer& pointer : slot.pointers) {
    vm::storeBytes(into + pointer.at, pointer.target + bias, wordBytes);
  }
  for (const Slot::Distance& distance : slot.distances) {
    const auto value = static_cast<int64_t>(distance.target + bias - (address + distance.from));
    if (wordBytes == 8 && value != static_cast<int32_t>(value)) return false;
    vm::storeBytes(into + distance.at, value, 4);
  }
  return !slot.code.empty();
}

}  // namespace

Space::Space(const Session& session, pid_t task) : session_(&session) { open(task); }

void Space::open(pid_t task) {
  memory_ = std::make_shared<Descriptor>(::open(procfs::path(task, "mem").c_str(), O_RDWR | O_CLOEXEC));
}

std::shared_ptr<Space> Space::forkedAs(pid_t child) const {
  std::shared_ptr<Space> copy(new Space(*this));
  copy->open(child);
  // The memory may have been copied before a breakpoint came out of the parent.
  for (auto& [address, breakpoint] : copy->breakpoints_) {
    if (breakpoint.isArmed || session_->anyIsRefused(breakpoint.trap->sites)) continue;
    breakpoint.isArmed = copy->matchesFile(address, *breakpoint.trap, kInt3);
  }
  copy->disarmRetired();
  return copy;
}

size_t Space::read(uint64_t address, void* into, size_t length) const {
  return std::max<ssize_t>(pread(memory_->get(), into, length, static_cast<off_t>(address)), 0);
}

bool Space::write(uint64_t address, const void* from, size_t length) const {
  return pwrite(memory_->get(), from, length, static_cast<off_t>(address)) == static_cast<ssize_t>(length);
}

// A shared mapping is left alone, since a write to it would change the file.
const procfs::Mapping* Space::moduleMapping(const procfs::Mappings& mappings, uint64_t address,
                                            uint64_t fileOffset) const {
  const procfs::Mapping* mapping = procfs::mappingAt(mappings, address);
  const bool isOurs = mapping != nullptr && mapping->file == session_->module && !mapping->shared;
  return isOurs && mapping->offset + (address - mapping->start) == fileOffset ? mapping : nullptr;
}

bool Space::findLoads(const procfs::Mappings& mappings) {
  if (isClosed_ || mappings.empty()) return false;
  for (const auto& [bias, segment] : std::map(loads_)) {
    if (moduleMapping(mappings, segment->address + bias, segment->fileOffset) == nullptr) forgetLoad(bias);
  }
  moduleRanges_.clear();
  for (const procfs::Mapping& mapping : mappings) {
    if (mapping.file != session_->module) continue;
    moduleRanges_.emplace_back(mapping.start, mapping.end);
    // A writable mapping of the same page of the file is the data segment, if the code was found already.
    if (!mapping.executable || mapping.shared || (mapping.writable && !loads_.empty())) continue;
    for (const Segment& segment : session_->segments) {
      if (mapping.offset != pageOf(segment.fileOffset)) continue;
      loads_.emplace(mapping.start - pageOf(segment.address), &segment);
    }
  }
  return !loads_.empty();
}

void Space::forgetLoad(uint64_t bias) {
  loads_.erase(bias);
  std::erase_if(breakpoints_, [&](const auto& entry) { return entry.second.bias == bias; });
  std::erase_if(raisedSemaphores_, [&](const auto& entry) { return entry.first == entry.second->address + bias; });
}

void Space::arm(const procfs::Mappings& mappings, const Allocator& allocate) {
  for (const auto& [bias, segment] : loads_) {
    const bool isNew = !session_->traps.empty() && !breakpoints_.contains(session_->traps[0].address + bias);
    if (isNew) addBreakpoints(bias, mappings, allocate);
    for (const Semaphore& semaphore : session_->semaphores) {
      const uint64_t address = semaphore.address + bias;
      const procfs::Mapping* mapping = moduleMapping(mappings, address, semaphore.fileOffset);
      if (mapping == nullptr || !mapping->writable || !session_->anyIsLive(semaphore.sites)) continue;
      if (raisedSemaphores_.emplace(address, &semaphore).second) addToSemaphore(address, 1);
    }
  }
  for (auto& [address, breakpoint] : breakpoints_) {
    const bool isMapped = moduleMapping(mappings, address, breakpoint.trap->fileOffset) != nullptr;
    if (isMapped && session_->anyIsLive(breakpoint.trap->sites)) armBreakpoint(address, breakpoint);
    if (!isMapped) breakpoint.isArmed = false;
  }
}

uint64_t Space::firstSlotOffset() const { return sizeof(guard::Table) + session_->traps.size() * sizeof(guard::Row); }

uint64_t Space::areaSize() const {
  return pageOf(firstSlotOffset() + session_->traps.size() * Slot::kSize + kPageSize - 1);
}

uint64_t Space::claimArea(uint64_t bias, const procfs::Mappings& mappings, const Allocator& allocate) {
  const uint64_t code = session_->traps[0].address + bias;
  for (Area& area : areas_) {
    const bool isFree = area.bias == bias || !loads_.contains(area.bias);
    if (isFree && area.start - code + kNear < 2 * kNear) {
      area.bias = bias;
      return area.start;
    }
  }
  const uint64_t start = allocate(gapBelow(mappings, code, areaSize()), areaSize());
  if (start == 0) return 0;
  const guard::Table table{areas_.empty() ? 0 : areas_.back().start, session_->traps.size()};
  write(start, &table, sizeof table);
  if (guardPage != 0) write(guardPage + offsetof(guard::Page, firstTable), &start, sizeof start);
  areas_.push_back({start, bias});
  return start;
}

void Space::addBreakpoints(uint64_t bias, const procfs::Mappings& mappings, const Allocator& allocate) {
  const uint64_t area = claimArea(bias, mappings, allocate);
  const uint64_t wordBytes = session_->context().program.settings.pointerBytes;
  std::vector<guard::Row> rows;
  std::vector<uint8_t> slots(session_->traps.size() * Slot::kSize);
  for (const Trap& trap : session_->traps) {
    const uint64_t offset = rows.size() * Slot::kSize;
    const uint64_t slot = area + firstSlotOffset() + offset;
    const bool hasSlot = area != 0 && fillSlot(&slots[offset], trap.slot, slot, bias, wordBytes);
    breakpoints_[trap.address + bias] = {&trap, bias, hasSlot ? slot : 0, false};
    rows.push_back({trap.address + bias + 1, hasSlot ? slot : trap.address + bias});
  }
  if (area == 0) return;
  write(area + firstSlotOffset(), slots.data(), slots.size());
  write(area + sizeof(guard::Table), rows.data(), rows.size() * sizeof(guard::Row));
}

bool Space::matchesFile(uint64_t address, const Trap& trap, uint8_t firstByte) const {
  std::array<uint8_t, 16> found{};
  const size_t length = trap.bytes.size();
  return read(address, found.data(), length) == length && found[0] == firstByte &&
         memcmp(&found[1], trap.bytes.data() + 1, length - 1) == 0;
}

// An armed one is checked again: its page may have been mapped anew, or patched by a relocation.
void Space::armBreakpoint(uint64_t address, Breakpoint& breakpoint) {
  const Trap& trap = *breakpoint.trap;
  if (breakpoint.isArmed && matchesFile(address, trap, kInt3)) return;
  if (!matchesFile(address, trap, trap.bytes[0])) {
    if (breakpoint.isArmed && load<uint8_t>(address) == kInt3) writeByte(address, trap.bytes[0]);
    breakpoint.isArmed = false;
    return session_->refuse(trap.sites, isAccessible() ? Refusal::Mismatch : Refusal::Unwritable);
  }
  breakpoint.isArmed = writeByte(address, kInt3);
  if (!breakpoint.isArmed) return session_->refuse(trap.sites, Refusal::Unwritable);
  session_->markApplied(trap.sites);
}

void Space::addToSemaphore(uint64_t address, int change) const {
  const int sum = load<uint16_t>(address) + change;
  if (sum >= 0) write(address, &sum, sizeof(uint16_t));
}

void Space::disarmRetired() {
  const auto isWanted = [&](const SiteList& sites) { return !isClosed_ && session_->anyIsLive(sites); };
  for (auto& [address, breakpoint] : breakpoints_) {
    if (!breakpoint.isArmed || isWanted(breakpoint.trap->sites)) continue;
    // Memory that we cannot reach keeps its breakpoint, and its threads go on through the slot.
    if (!isAccessible()) continue;
    if (load<uint8_t>(address) == kInt3) writeByte(address, breakpoint.trap->bytes[0]);
    breakpoint.isArmed = false;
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
  for (const auto& [bias, segment] : loads_) {
    bool wasProbed = false;
    for (const Trap& trap : session_->traps) {
      if (session_->anyIsRefused(trap.sites) || !matchesFile(trap.address + bias, trap, kInt3)) continue;
      breakpoints_[trap.address + bias] = {&trap, bias, 0, true};
      wasProbed = true;
    }
    for (const Semaphore& semaphore : session_->semaphores) {
      if (wasProbed && session_->anyIsLive(semaphore.sites)) raisedSemaphores_[semaphore.address + bias] = &semaphore;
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

std::optional<Apparent> Space::apparentPosition(uint64_t ip) const {
  for (const Area& area : areas_) {
    const uint64_t offset = ip - area.start - firstSlotOffset();
    if (offset / Slot::kSize >= session_->traps.size()) continue;
    for (const Slot::Point& point : session_->traps[offset / Slot::kSize].slot.points) {
      if (point.offset != offset % Slot::kSize) continue;
      return Apparent{point.address + area.bias, point.pushed, point.pushed == 0 ? ip : ip - point.offset};
    }
  }
  return std::nullopt;
}

std::optional<uint64_t> Space::watchedBias() const {
  if (isClosed_ || loads_.empty()) return std::nullopt;
  return loads_.begin()->first;
}
