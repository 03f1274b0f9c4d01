// The methods of AgentMapping that make the target map or unmap memory.
#include <sys/syscall.h>

#include "../os/loaded_objects.h"
#include "sharing.h"

namespace {

using agent::Symbols;

constexpr uint64_t kFewestNewBlocks = 4;
constexpr uint64_t kMostNewBlocks = 64;

// The vDSO's clock_gettime, or 0. With a clock source other than these it makes a system call, and in another time
// namespace its time is not ours.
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

std::optional<AgentMapping> AgentMapping::install(const Session& session, Space& space, Injector& injector) {
  if (AgentImage::get() == nullptr) return std::nullopt;
  const Plan& plan = session.plan();
  AgentMapping made(session, space);
  uint64_t size = roundUp(AgentImage::get()->size(), vm::kWord) + sizeof(fallback::Table) +
                  kFallbackRows * sizeof(fallback::Row) + agent::kMaxBlocks * sizeof(uint64_t) +
                  plan.sites.size() * sizeof(agent::ReadySite);
  for (const Unit& unit : plan.units) {
    size += sizeof(agent::Unit) + unit.image.size() + unit.handlers.size() + vm::kWord;
  }
  made.codeSize_ = roundUp(size, kPageSize);
  made.code_ = injector.mapCode(0, made.codeSize_);
  if (made.code_ == 0) return std::nullopt;
  made.mappings_.push_back({made.code_, made.codeSize_});
  made.config_.blocks = pointerTo<uint64_t>(made.code_ + made.codeSize_) - agent::kMaxBlocks;
  made.addBlocks(injector);
  made.data_ = injector.mapData(kPageSize);
  if (made.data_ != 0) made.mappings_.push_back({made.data_, kPageSize});

  const uint64_t spare = made.hasFreeBlock() && made.data_ != 0 ? made.addressOf(1) - kPageSize : 0;
  const auto mapSharedMemory = [&](uint64_t bytes) {
    const uint64_t start = spare == 0 ? 0 : mapOurFile(injector, session.sharedMemoryDescriptor(), bytes, spare);
    if (start != 0) made.mappings_.push_back({start, bytes});
    return start;
  };
  const uint64_t withRing = mapSharedMemory(session.sharedMemorySize());
  const uint64_t sharedMemory = withRing != 0 ? withRing : mapSharedMemory(plan.ringAt);
  const uint64_t clock = plan.readsClock || plan.isAreaInTarget ? findClock(space, injector.thread().tid()) : 0;
  made.hasClock_ = clock != 0 || !plan.readsClock;
  made.sharesOurClock_ = procfs::sharesNamespace(injector.thread().tid(), "time");
  const auto addTable = std::bind_front(&Space::addTable, &space);
  if (sharedMemory != 0 && made.writeCode(addTable, sharedMemory, withRing != 0, clock)) return made;
  injector.unmap(made.mappings_);
  return std::nullopt;
}

void AgentMapping::unmapRing(Injector& injector) {
  const uint64_t start = reinterpret_cast<uint64_t>(config_.ring.bytes);
  const uint64_t size = ringBytes();
  if (!memory_.store(at(&Symbols::config) + offsetof(agent::Config, ring), agent::Ring{})) return;
  config_.ring = {};
  if (injector.call(SYS_munmap, {start, size}) != 0) return;
  for (auto& range : mappings_) {
    if (range.start + range.size == start + size) range.size -= size;
  }
}

bool AgentMapping::mapDataArea(Thread& thread) {
  const Plan& plan = session_->plan();
  Injector injector(thread);
  // The far end of the first block's stack is free: no hit has run yet, and nothing else goes that deep.
  const uint64_t spare = addressOf(1) - agent::kStackBytes;
  const area::Layout& layout = session_->dataArea().layout();
  const uint64_t size = layout.mappedSize();
  const uint64_t start = mapOurFile(injector, session_->dataAreaDescriptor(), size, spare);
  if (start == 0) return false;
  mappings_.push_back({start, size});
  uint64_t areaSize = 0;
  for (const Unit& unit : plan.units) areaSize = std::max(areaSize, unit.program().settings.areaSize);
  config_.data = {pointerTo<uint8_t>(start), areaSize, layout.stride, layout.shardCount, layout.waitMs};
  return memory_.store(at(&Symbols::config) + offsetof(agent::Config, data), config_.data);
}

void AgentMapping::addBlocks(Injector& injector) {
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
