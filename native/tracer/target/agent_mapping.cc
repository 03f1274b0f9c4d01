#include "agent_mapping.h"

#include <cpuid.h>

#include <cstring>

namespace {

using agent::BlockHead;
using agent::Symbols;

// Compiled code checks an address once for the words near it.
constexpr uint64_t kWorkSlack = kPageSize;

bool hasRdpid() {
  std::array<unsigned, 4> answer{};
  return __get_cpuid_count(7, 0, &answer[0], &answer[1], &answer[2], &answer[3]) != 0 && (answer[2] & bit_RDPID) != 0;
}

}  // namespace

AgentMapping::AgentMapping(const Session& session, const Memory& memory) : session_(&session), memory_(memory) {
  const Plan& plan = session.plan();
  uint64_t workBytes = 0;
  for (const Unit& unit : plan.units) {
    workBytes = std::max(workBytes, unit.program().settings.workSize + unit.program().settings.span + kWorkSlack);
  }
  config_.scopesAt = sizeof(agent::Block);
  config_.framesAt = config_.scopesAt + (plan.hasScopes ? plan.placeCount * sizeof(vm::Scope) : 0);
  config_.symbolsAt = config_.framesAt + (plan.hasFrames ? agent::FrameBucket::kCount * sizeof(agent::FrameBucket) : 0);
  config_.workAt = config_.symbolsAt + (plan.looksUpSymbols ? sizeof(vm::SymbolCache) : 0);
  blockBytes_ = roundUp(config_.workAt + workBytes, kPageSize);
}

uint64_t AgentMapping::mappedBytes() const {
  uint64_t bytes = 0;
  for (const auto& range : mappings_) bytes += range.size;
  return bytes;
}

uint64_t AgentMapping::ringBytes() const {
  return config_.ring.bytes == nullptr ? 0 : session_->sharedMemorySize() - session_->plan().ringAt;
}

bool AgentMapping::isInHit(uint32_t number) const {
  return memory_.load<uint8_t>(addressOf(number) + offsetof(BlockHead, isBusy)) != 0;
}

bool AgentMapping::lacksDataArea() const { return session_->plan().isAreaInTarget && config_.data.start == nullptr; }

// After the agent's own image come the fallback trap handler's table, the programs, the units and the sites. The
// blocks' table is last.
bool AgentMapping::writeCode(const AddTable& addTable, uint64_t sharedMemory, bool hasRing, uint64_t clock) {
  const Plan& plan = session_->plan();
  std::vector<uint8_t> bytes = AgentImage::get()->loadedAt(code_);
  const auto append = [&](const auto& items) {
    const auto part = std::as_bytes(std::span(items));
    const uint64_t offset = roundUp(bytes.size(), vm::kWord);
    bytes.resize(offset + part.size());
    memcpy(bytes.data() + offset, part.data(), part.size());
    return code_ + offset;
  };
  const uint64_t table = append(std::array<uint8_t, sizeof(fallback::Table) + kFallbackRows * sizeof(fallback::Row)>{});
  std::vector<agent::Unit> units;
  std::vector<uint64_t> handlers;
  for (const Unit& unit : plan.units) {
    units.push_back(unit.locatedAt(sharedMemory, append(unit.image)));
    handlers.push_back(append(unit.handlers));
  }
  const auto* unitsThere = pointerTo<agent::Unit>(append(units));
  std::vector<agent::ReadySite> sites;
  sites.reserve(plan.sites.size());
  for (const auto [site, unit] : plan.sites) {
    const uint64_t offset = vm::loadWord(&plan.units[unit].handlers[site * sizeof offset]);
    auto* handler = pointerTo<agent::CompiledHandler>(offset == 0 ? 0 : handlers[unit] + offset);
    const auto place = static_cast<uint32_t>(session_->siteOf({site, unit}).place);
    const uint64_t exitsAt = units[unit].ownCountsAt + place * sizeof(vm::OwnCounts) + offsetof(vm::OwnCounts, exits);
    sites.push_back({unitsThere + unit, units[unit].program.sites + site, units[unit].placeCounters + place, handler,
                     unit, place, exitsAt});
  }
  config_.sites = pointerTo<agent::ReadySite>(append(sites));
  config_.sharedMemory = pointerTo<agent::SharedMemory>(sharedMemory);
  config_.ring = {pointerTo<uint8_t>(hasRing ? sharedMemory + plan.ringAt : 0), plan.ringSize};
  config_.counters = plan.counters;
  config_.readClock = pointerTo<int(int, void*)>(clock);
  config_.logsTime = plan.logsTime;
  config_.logsName = plan.logsName;
  config_.logsUid = plan.logsUid;
  config_.waitsForRing = plan.waitsForRing;
  config_.hasRdpid = hasRdpid();
  if (!memory_.write(code_, bytes.data(), bytes.size()) || !memory_.store(at(&Symbols::config), config_)) {
    return false;
  }
  setProbedCode({});
  changeEpoch();
  std::vector<fallback::Row> rows;
  for (const auto symbol : {&Symbols::afterNoThreadState, &Symbols::afterReport, &Symbols::afterService}) {
    rows.push_back({at(symbol), at(symbol)});
  }
  addTable(table, rows);
  return true;
}

bool AgentMapping::moveTo(const Memory& child) {
  memory_ = child;
  const auto config = memory_.load<agent::Config>(at(&Symbols::config));
  if (config.sharedMemory != config_.sharedMemory) return false;
  if (config.data.start == nullptr) {
    std::erase_if(mappings_, [&](const auto& range) { return pointerTo<uint8_t>(range.start) == config_.data.start; });
    config_.data = {};
  }
  // The agent's cache of checked pages is stale, since the child lacks those that were marked MADV_DONTFORK.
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

// We write only the epoch's high half. The hooks increment the low half, and may be doing so just now.
void AgentMapping::changeEpoch() { memory_.store(epochAddress() + sizeof epochChanges_, ++epochChanges_); }

// The last range grows to take in those for which there is no room.
void AgentMapping::setProbedCode(const std::vector<agent::HookState::Range>& ranges) const {
  agent::HookState state{pointerTo<uint64_t>(epochAddress()), {}};
  for (size_t index = 0; index < ranges.size(); index++) {
    agent::HookState::Range& kept = state.probedCode[std::min<size_t>(index, agent::HookState::kRanges - 1)];
    kept = {kept.end == 0 ? ranges[index].start : std::min(kept.start, ranges[index].start),
            std::max(kept.end, ranges[index].end)};
  }
  memory_.store(at(&Symbols::hookState), state);
}

// native/agent/target_memory.h has the loads: four bytes, with a ds prefix, from (%rsi) to rax.
bool AgentMapping::failAccess(Registers& registers) const {
  constexpr uint64_t kCarry = 1;
  if (registers.rip >= at(&Symbols::copy) && registers.rip < at(&Symbols::copyFailed)) {
    registers.rip = at(&Symbols::copyFailed);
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

std::optional<Registers> AgentMapping::beforeHookFilter(uint32_t number, Registers registers) const {
  if (isInStack(number, registers.rsp)) {
    const auto call = memory_.load<agent::HookedCall>(addressOf(number) + offsetof(BlockHead, hookedCall));
    if (call.trampoline == 0) return std::nullopt;
    memcpy(&registers, call.registers, sizeof call.registers);
    registers.rsp = call.sp;
    return registers;
  }
  const bool isInFilter = registers.rip >= at(&Symbols::hookFilter) && registers.rip < at(&Symbols::hookEnd);
  return isInFilter ? std::optional(registers) : std::nullopt;
}

uint32_t AgentMapping::takeBlock(agent::Identity identity, const Registers& registers) {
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

bool AgentMapping::inheritBlock(uint32_t number, const agent::Identity& identity) {
  if (std::erase(free_, number) == 0) return false;
  memory_.store(addressOf(number) + offsetof(BlockHead, compiled), jit::State{});
  // The child may be in other namespaces.
  memory_.store(addressOf(number) + offsetof(BlockHead, knownIds), BlockHead{}.knownIds);
  return memory_.write(addressOf(number) + offsetof(BlockHead, identity), &identity,
                       offsetof(agent::Identity, generation));
}

bool AgentMapping::isInStack(uint32_t number, uint64_t address) const {
  return number != 0 && addressOf(number) - address <= agent::kStackBytes;
}

bool AgentMapping::isInBlock(uint32_t number, uint64_t address, uint64_t length) const {
  const uint64_t size = agent::kStackBytes + blockBytes_;
  return number != 0 && length <= size && address - (addressOf(number) - agent::kStackBytes) <= size - length;
}

uint32_t AgentMapping::generationOf(uint32_t number) const {
  return memory_.load<agent::Identity>(addressOf(number) + offsetof(BlockHead, identity)).generation;
}

uint64_t AgentMapping::bucketAddress(uint32_t number, const agent::FrameKey& key) const {
  return addressOf(number) + config_.framesAt + agent::FrameBucket::indexOf(key) * sizeof(agent::FrameBucket);
}

uint64_t AgentMapping::scopeAddress(uint32_t number, uint64_t place) const {
  return addressOf(number) + config_.scopesAt + place * sizeof(vm::Scope);
}

void AgentMapping::setFlag(uint32_t number, size_t offset, bool value) const {
  if (number != 0) memory_.store(addressOf(number) + offset, value);
}

Stage AgentMapping::stageOf(uint32_t number, const Registers& registers) const {
  const uint64_t ip = registers.rip;
  if (ip >= at(&Symbols::enter) && ip <= at(&Symbols::leave)) {
    if (ip < at(&Symbols::claimed)) return Stage::Entering;
    if (ip >= at(&Symbols::restoreFlags)) return Stage::Leaving;
    if (number == 0) return Stage::Outside;
    return ip < at(&Symbols::finished) ? Stage::Handling : Stage::Finished;
  }
  return isInStack(number, registers.rsp) ? Stage::Handling : Stage::Outside;
}

// The target can overwrite the block, but wrong registers from it can harm only the target.
Registers AgentMapping::atProbe(uint32_t number, Registers registers) const {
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
  registers.rip =
      memory_.load<agent::ProbedInstruction>(afterNop + memory_.load<int32_t>(afterNop - sizeof(int32_t))).address;
  registers.rsp = reinterpret_cast<uint64_t>(head.entry + 1) + agent::kRedZone;
  return registers;
}

Registers AgentMapping::inTrampoline(uint32_t number, Registers registers) const {
  const Stage stage = stageOf(number, registers);
  const uint64_t ip = registers.rip;
  const auto pop = [&] { return memory_.load<uint64_t>(std::exchange(registers.rsp, registers.rsp + vm::kWord)); };
  if (stage == Stage::Handling || stage == Stage::Finished) {
    registers = atProbe(number, registers);
    registers.rsp -= agent::kRedZone + vm::kWord;
  } else if (ip != at(&Symbols::leave)) {
    if (ip >= at(&Symbols::flagsSaved)) registers.eflags = agent::Entry{pop(), 0, 0}.flagsIn(registers.eflags);
    if (ip >= at(&Symbols::raxSaved)) registers.rax = pop();
  }
  registers.rip = pop() - agent::Stub::kAfterCall + (stage == Stage::Entering ? 0 : agent::Stub::kSize);
  registers.rsp += agent::kRedZone;
  return registers;
}
