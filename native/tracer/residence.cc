#include "residence.h"

#include <cpuid.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include <cstring>

#include "inject.h"
#include "loaded_objects.h"
#include "sharing.h"

namespace {

using agent::BlockHead;
using agent::Landmarks;

constexpr uint64_t kGuardRows = 3;
// Compiled code checks an address once for the words near it.
constexpr uint64_t kWorkSlack = kPageSize;
constexpr uint64_t kFewestNewBlocks = 4;
constexpr uint64_t kMostNewBlocks = 64;

template <typename Part>
Part* pointerTo(uint64_t address) {
  return reinterpret_cast<Part*>(address);
}

bool hasRdpid() {
  std::array<unsigned, 4> answer{};
  return __get_cpuid_count(7, 0, &answer[0], &answer[1], &answer[2], &answer[3]) != 0 && (answer[2] & bit_RDPID) != 0;
}

// With any other clock the vDSO makes a system call, and in another time namespace it gives another time than ours.
uint64_t findClock(const Memory& memory, pid_t task) {
  const std::string source = readFile("/sys/devices/system/clocksource/clocksource0/current_clocksource");
  const bool isReadDirectly = source == "tsc\n" || source == "kvm-clock\n" || source == "hyperv_clocksource_tsc_page\n";
  if (!isReadDirectly || !procfs::sharesNamespace(task, "time")) return 0;
  for (const procfs::Mapping& mapping : procfs::mappings(task)) {
    if (mapping.name == "[vdso]") return LoadedObject(memory, mapping.start).symbol("__vdso_clock_gettime");
  }
  return 0;
}

}  // namespace

Residence::Residence(const Session& session, const Memory& memory) : session_(&session), memory_(memory) {
  const Plan& plan = session.plan();
  uint64_t workBytes = 0;
  for (const Unit& unit : plan.units) {
    workBytes = std::max(workBytes, unit.program().settings.workSize + unit.program().settings.span + kWorkSlack);
  }
  config_.scopesAt = sizeof(agent::Block);
  config_.framesAt = config_.scopesAt + (plan.hasScopes ? plan.placeCount * sizeof(vm::Scope) : 0);
  config_.workAt = config_.framesAt + (plan.hasFrames ? agent::FrameBucket::kCount * sizeof(agent::FrameBucket) : 0);
  blockBytes_ = roundUp(config_.workAt + workBytes, kPageSize);
}

std::optional<Residence> Residence::install(const Session& session, Space& space, Injector& injector) {
  if (AgentImage::get() == nullptr) return std::nullopt;
  const Plan& plan = session.plan();
  Residence residence(session, space);
  uint64_t size = roundUp(AgentImage::get()->size(), vm::kWord) + sizeof(guard::Table) +
                  kGuardRows * sizeof(guard::Row) + agent::kMaxBlocks * sizeof(uint64_t) +
                  plan.sites.size() * sizeof(agent::ReadySite);
  for (const Unit& unit : plan.units) {
    size += sizeof(agent::Unit) + unit.image.size() + unit.handlers.size() + vm::kWord;
  }
  residence.codeSize_ = roundUp(size, kPageSize);
  residence.code_ = injector.mapCode(0, residence.codeSize_);
  if (residence.code_ == 0) return std::nullopt;
  residence.mappings_.push_back({residence.code_, residence.codeSize_});
  residence.config_.blocks = pointerTo<uint64_t>(residence.code_ + residence.codeSize_) - agent::kMaxBlocks;
  residence.addBlocks(injector);
  residence.data_ = injector.mapData(kPageSize);
  if (residence.data_ != 0) residence.mappings_.push_back({residence.data_, kPageSize});

  const uint64_t spare = residence.hasFreeBlock() && residence.data_ != 0 ? residence.addressOf(1) - kPageSize : 0;
  const auto mapBoard = [&](uint64_t bytes) {
    const uint64_t start = spare == 0 ? 0 : mapOurFile(injector, session.boardDescriptor(), bytes, spare);
    if (start != 0) residence.mappings_.push_back({start, bytes});
    return start;
  };
  const uint64_t withRing = mapBoard(session.boardSize());
  const uint64_t board = withRing != 0 ? withRing : mapBoard(plan.ringAt);
  const uint64_t clock = plan.readsClock || plan.isAreaInTarget ? findClock(space, injector.thread().tid()) : 0;
  residence.hasClock_ = clock != 0 || !plan.readsClock;
  residence.sharesOurClock_ = procfs::sharesNamespace(injector.thread().tid(), "time");
  if (board != 0 && residence.writeCode(space, board, withRing != 0, clock)) return residence;
  injector.unmap(residence.mappings_);
  return std::nullopt;
}

uint64_t Residence::mappedBytes() const {
  uint64_t bytes = 0;
  for (const auto& range : mappings_) bytes += range.size;
  return bytes;
}

uint64_t Residence::ringBytes() const {
  return config_.ring.bytes == nullptr ? 0 : session_->boardSize() - session_->plan().ringAt;
}

void Residence::unmapRing(Injector& injector) {
  const uint64_t start = reinterpret_cast<uint64_t>(config_.ring.bytes);
  const uint64_t size = ringBytes();
  if (!memory_.store(at(&Landmarks::config) + offsetof(agent::Config, ring), agent::Ring{})) return;
  config_.ring = {};
  if (injector.call(SYS_munmap, {start, size}) != 0) return;
  for (auto& range : mappings_) {
    if (range.start + range.size == start + size) range.size -= size;
  }
}

bool Residence::isInHit(uint32_t number) const {
  return memory_.load<uint8_t>(addressOf(number) + offsetof(BlockHead, isBusy)) != 0;
}

bool Residence::lacksDataArea() const { return session_->plan().isAreaInTarget && config_.data.start == nullptr; }

bool Residence::mapDataArea(Thread& thread) {
  const Plan& plan = session_->plan();
  Injector injector(thread);
  // No hit has run yet, and nothing else goes that deep into a stack.
  const uint64_t spare = addressOf(1) - agent::kStackBytes;
  const area::Layout& layout = session_->dataArea().layout();
  const uint64_t size = layout.mappedSize();
  const uint64_t start = mapOurFile(injector, session_->dataAreaDescriptor(), size, spare);
  if (start == 0) return false;
  mappings_.push_back({start, size});
  uint64_t areaSize = 0;
  for (const Unit& unit : plan.units) areaSize = std::max(areaSize, unit.program().settings.areaSize);
  config_.data = {pointerTo<uint8_t>(start), areaSize, layout.stride, layout.shardCount, layout.waitMs};
  return memory_.store(at(&Landmarks::config) + offsetof(agent::Config, data), config_.data);
}

// After the agent's own image come the guard's table, the programs, the units and the sites. The blocks' table is last.
bool Residence::writeCode(Space& space, uint64_t board, bool hasRing, uint64_t clock) {
  const Plan& plan = session_->plan();
  std::vector<uint8_t> bytes = AgentImage::get()->loadedAt(code_);
  const auto append = [&](const auto& items) {
    const auto part = std::as_bytes(std::span(items));
    const uint64_t offset = roundUp(bytes.size(), vm::kWord);
    bytes.resize(offset + part.size());
    memcpy(bytes.data() + offset, part.data(), part.size());
    return code_ + offset;
  };
  const uint64_t table = append(std::array<uint8_t, sizeof(guard::Table) + kGuardRows * sizeof(guard::Row)>{});
  std::vector<agent::Unit> units;
  std::vector<uint64_t> handlers;
  for (const Unit& unit : plan.units) {
    units.push_back(unit.locatedAt(board, append(unit.image)));
    handlers.push_back(append(unit.handlers));
  }
  const auto* unitsThere = pointerTo<agent::Unit>(append(units));
  std::vector<agent::ReadySite> sites;
  sites.reserve(plan.sites.size());
  for (const auto [site, unit] : plan.sites) {
    const uint64_t offset = vm::loadWord(&plan.units[unit].handlers[site * sizeof offset]);
    auto* handler = pointerTo<agent::CompiledHandler>(offset == 0 ? 0 : handlers[unit] + offset);
    const vm::Tally* tally = units[unit].tallies + session_->siteOf({site, unit}).place;
    sites.push_back({unitsThere + unit, units[unit].program.sites + site, tally, handler, unit});
  }
  config_.sites = pointerTo<agent::ReadySite>(append(sites));
  config_.board = pointerTo<agent::Board>(board);
  config_.ring = {pointerTo<uint8_t>(hasRing ? board + plan.ringAt : 0), plan.ringSize};
  config_.counters = plan.counters;
  config_.readClock = pointerTo<int(int, void*)>(clock);
  config_.logsTime = plan.logsTime;
  config_.logsName = plan.logsName;
  config_.logsUid = plan.logsUid;
  config_.hasRdpid = hasRdpid();
  if (!memory_.write(code_, bytes.data(), bytes.size()) || !memory_.store(at(&Landmarks::config), config_)) {
    return false;
  }
  setProbedCode({});
  changeEpoch();
  std::vector<guard::Row> rows;
  for (const auto landmark : {&Landmarks::afterHomeless, &Landmarks::afterReport, &Landmarks::afterService}) {
    rows.push_back({at(landmark), at(landmark)});
  }
  space.addTable(table, rows);
  return true;
}

bool Residence::moveTo(const Memory& child) {
  memory_ = child;
  const auto config = memory_.load<agent::Config>(at(&Landmarks::config));
  if (config.board != config_.board) return false;
  if (config.data.start == nullptr) {
    std::erase_if(mappings_, [&](const auto& range) { return pointerTo<uint8_t>(range.start) == config_.data.start; });
    config_.data = {};
  }
  // The child has no pages that were marked MADV_DONTFORK.
  changeEpoch();
  // Blocks that the parent got after the fork are not in the child's table.
  std::vector<uint64_t> table = memory_.loadAll<uint64_t>(reinterpret_cast<uint64_t>(config_.blocks), blocks_.size());
  const auto firstMissing = std::ranges::mismatch(blocks_, table).in1;
  std::erase_if(mappings_, [&](const auto& range) {
    return std::find(firstMissing, blocks_.end(), range.start + agent::kStackBytes) != blocks_.end();
  });
  blocks_.erase(firstMissing, blocks_.end());
  free_.clear();
  for (uint32_t number = 1; number < blocks_.size(); number++) free_.push_back(number);
  return true;
}

// The hooks count in the low half, and may be doing so just now.
void Residence::changeEpoch() { memory_.store(epochAddress() + sizeof epochChanges_, ++epochChanges_); }

// The last range grows to take in those for which there is no room.
void Residence::setProbedCode(const std::vector<agent::HookState::Range>& ranges) const {
  agent::HookState state{pointerTo<uint64_t>(epochAddress()), {}};
  for (size_t index = 0; index < ranges.size(); index++) {
    agent::HookState::Range& kept = state.probedCode[std::min<size_t>(index, agent::HookState::kRanges - 1)];
    kept = {kept.end == 0 ? ranges[index].start : std::min(kept.start, ranges[index].start),
            std::max(kept.end, ranges[index].end)};
  }
  memory_.store(at(&Landmarks::hookState), state);
}

// native/agent/target_memory.h has the loads: four bytes, with a ds prefix, from (%rsi) to rax.
bool Residence::failAccess(Registers& registers) const {
  constexpr uint64_t kCarry = 1;
  if (registers.rip >= at(&Landmarks::copy) && registers.rip < at(&Landmarks::copyFailed)) {
    registers.rip = at(&Landmarks::copyFailed);
    return true;
  }
  if (registers.rip - code_ >= AgentImage::get()->size()) return false;
  const auto load = memory_.load<std::array<uint8_t, 4>>(registers.rip);
  if (load.front() != 0x3e || load.back() != 0x06) return false;
  registers.rip += load.size();
  registers.rax = 0;
  registers.eflags |= kCarry;
  return true;
}

std::optional<Registers> Residence::beforeHookFilter(uint32_t number, Registers registers) const {
  if (isInStack(number, registers.rsp)) {
    const auto call = memory_.load<agent::HookedCall>(addressOf(number) + offsetof(BlockHead, hookedCall));
    if (call.trampoline == 0) return std::nullopt;
    memcpy(&registers, call.registers, sizeof call.registers);
    registers.rsp = call.sp;
    return registers;
  }
  const bool isInFilter = registers.rip >= at(&Landmarks::hookFilter) && registers.rip < at(&Landmarks::hookEnd);
  return isInFilter ? std::optional(registers) : std::nullopt;
}

void Residence::addBlocks(Injector& injector) {
  const uint64_t first = blocks_.size();
  const uint64_t count = std::min(std::clamp(first, kFewestNewBlocks, kMostNewBlocks), agent::kMaxBlocks - first);
  const uint64_t stride = agent::kStackBytes + blockBytes_;
  const uint64_t start = count == 0 ? 0 : injector.mapData(count * stride);
  if (start == 0) return;
  mappings_.push_back({start, count * stride});
  for (uint64_t index = 0; index < count; index++) {
    blocks_.push_back(start + index * stride + agent::kStackBytes);
    free_.push_back(first + count - 1 - index);
  }
  memory_.write(reinterpret_cast<uint64_t>(config_.blocks + first), &blocks_[first], count * sizeof(uint64_t));
}

uint32_t Residence::takeBlock(agent::Identity identity, const Registers& registers) {
  const uint32_t number = free_.back();
  free_.pop_back();
  BlockHead head{};
  memcpy(head.registers, &registers, sizeof head.registers);
  head.identity = identity;
  head.identity.generation = ++lastGeneration_;
  memory_.store(addressOf(number), head);
  const std::vector<uint8_t> noScopes(config_.framesAt - config_.scopesAt);
  memory_.write(scopeAddress(number, 0), noScopes.data(), noScopes.size());
  return number;
}

bool Residence::inheritBlock(uint32_t number, const agent::Identity& identity) {
  if (std::erase(free_, number) == 0) return false;
  memory_.store(addressOf(number) + offsetof(BlockHead, compiled), jit::State{});
  // The child may be in other namespaces.
  memory_.store(addressOf(number) + offsetof(BlockHead, knownIds), BlockHead{}.knownIds);
  return memory_.write(addressOf(number) + offsetof(BlockHead, identity), &identity,
                       offsetof(agent::Identity, generation));
}

bool Residence::isInStack(uint32_t number, uint64_t address) const {
  return number != 0 && addressOf(number) - address <= agent::kStackBytes;
}

bool Residence::isInBlock(uint32_t number, uint64_t address, uint64_t length) const {
  const uint64_t size = agent::kStackBytes + blockBytes_;
  return number != 0 && length <= size && address - (addressOf(number) - agent::kStackBytes) <= size - length;
}

uint32_t Residence::generationOf(uint32_t number) const {
  return memory_.load<agent::Identity>(addressOf(number) + offsetof(BlockHead, identity)).generation;
}

uint64_t Residence::bucketAddress(uint32_t number, const agent::FrameKey& key) const {
  return addressOf(number) + config_.framesAt + agent::FrameBucket::indexOf(key) * sizeof(agent::FrameBucket);
}

uint64_t Residence::scopeAddress(uint32_t number, uint64_t place) const {
  return addressOf(number) + config_.scopesAt + place * sizeof(vm::Scope);
}

void Residence::setFlag(uint32_t number, size_t offset, bool value) const {
  if (number != 0) memory_.store(addressOf(number) + offset, value);
}

Stage Residence::stageOf(uint32_t number, const Registers& registers) const {
  const uint64_t ip = registers.rip;
  if (ip >= at(&Landmarks::enter) && ip <= at(&Landmarks::leave)) {
    if (ip < at(&Landmarks::claimed)) return Stage::Entering;
    if (ip >= at(&Landmarks::restoreFlags)) return Stage::Leaving;
    if (number == 0) return Stage::Outside;
    return ip < at(&Landmarks::finished) ? Stage::Handling : Stage::Finished;
  }
  return isInStack(number, registers.rsp) ? Stage::Handling : Stage::Outside;
}

// The block is the target's to spoil, which can harm only the target.
Registers Residence::atProbe(uint32_t number, Registers registers) const {
  const auto head = memory_.load<BlockHead>(addressOf(number));
  const auto entry = memory_.load<agent::Entry>(reinterpret_cast<uint64_t>(head.entry));
  Registers saved{};
  memcpy(&saved, head.registers, sizeof saved);
  const size_t first = head.hasSavedAll != 0 ? 0 : offsetof(Registers, rcx);
  memcpy(reinterpret_cast<uint8_t*>(&registers) + first, head.registers + first / vm::kWord,
         offsetof(Registers, orig_rax) - first);
  if (head.hasSavedAll == 0) registers.rax = entry.rax;
  registers.eflags = entry.flagsIn(head.hasSavedAll != 0 ? saved.eflags : registers.eflags);
  const uint64_t afterNop = entry.returnAddress + (agent::Stub::kAfterNop - agent::Stub::kAfterCall);
  registers.rip = memory_.load<agent::Point>(afterNop + memory_.load<int32_t>(afterNop - sizeof(int32_t))).address;
  registers.rsp = reinterpret_cast<uint64_t>(head.entry + 1) + agent::kRedZone;
  return registers;
}

Registers Residence::inSlot(uint32_t number, Registers registers) const {
  const Stage stage = stageOf(number, registers);
  const uint64_t ip = registers.rip;
  const auto pop = [&] { return memory_.load<uint64_t>(std::exchange(registers.rsp, registers.rsp + vm::kWord)); };
  if (stage == Stage::Handling || stage == Stage::Finished) {
    registers = atProbe(number, registers);
    registers.rsp -= agent::kRedZone + vm::kWord;
  } else if (ip != at(&Landmarks::leave)) {
    if (ip >= at(&Landmarks::flagsSaved)) registers.eflags = agent::Entry{pop(), 0, 0}.flagsIn(registers.eflags);
    if (ip >= at(&Landmarks::raxSaved)) registers.rax = pop();
  }
  registers.rip = pop() - agent::Stub::kAfterCall + (stage == Stage::Entering ? 0 : agent::Stub::kSize);
  registers.rsp += agent::kRedZone;
  return registers;
}
