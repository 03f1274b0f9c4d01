// A hit inside the target. What it cannot do itself, it asks of the kernel or of the tracer.
#include "entry.h"
#include "jit.h"
#include "sse.h"
#include "target_memory.h"
#include "variables.h"

namespace agent {
namespace {

// Words of `user_regs_struct`.
enum RegisterWord : uint8_t { kRax = 10, kRip = 16, kCs, kFlags, kRsp, kSs };

const Config& config = agentConfig;

uint64_t addressOf(const void* pointer) { return reinterpret_cast<uint64_t>(pointer); }

// The kernel keeps the number of each processor in its TSC_AUX, and in the limit of a segment.
uint32_t cpu() {
  constexpr uint64_t kCpuSegment = 0x7b;
  uint64_t value = 0;
  if (config.hasRdpid != 0) {
    asm volatile("rdpid %0" : "=r"(value));
  } else {
    asm volatile("lsl %1, %0" : "+r"(value) : "r"(kCpuSegment) : "cc");
  }
  return value & 0xfff;
}

// The tracer installs the agent only if the kernel has enabled this instruction, as it has `rdgsbase`.
uint64_t fsBase() {
  uint64_t base = 0;
  asm volatile("rdfsbase %0" : "=r"(base));
  return base;
}

// A reader that has stopped delays a thread only once, and not at each hit.
void awaitRoomInRing(Block& block) {
  constexpr uint64_t kLongestWait = 1'000'000'000;
  constexpr uint64_t kNap = 200'000;
  const SharedMemory& shared = *config.sharedMemory;
  for (uint64_t start = 0; config.ring.isNearlyFull(shared); nap(block, kNap)) {
    const uint64_t tail = __atomic_load_n(&shared.tail, __ATOMIC_RELAXED) + 1;
    if (tail == block.stuckTail || __atomic_load_n(&block.mustReport, __ATOMIC_RELAXED) != 0) return;
    const uint64_t now = monotonicTime(block);
    if (start == 0) start = now;
    if (now == 0 || now - start > kLongestWait) block.stuckTail = tail;
  }
}

class OwnThread final : public vm::Host {
 public:
  OwnThread(Block& block, uint64_t bias, const ReadySite& site)
      : block_(block), bias_(bias), unitIndex_(site.unitIndex), unit_(*site.unit) {}

  template <typename First = uint64_t>
  uint64_t ask(Service service, First first = {}, uint64_t second = 0, uint64_t third = 0) const {
    return static_cast<uint64_t>(agentAsk(service, unitIndex_, static_cast<uint64_t>(first), second, third));
  }

  vm::Wide readRegister(vm::Register which) override {
    if (which.bytes == sizeof(vm::Wide)) return readSseRegister((which.offset - kXmm0InFxsave) / sizeof(vm::Wide));
    if (which.bank == vm::Bank::Segment && which.offset == vm::kFsBase.offset) return fsBase();
    if (which.bank != vm::Bank::General) {
      return agentAsk(Service::ReadRegister, unitIndex_, which.offset, which.bytes, static_cast<uint64_t>(which.bank));
    }
    const uint64_t whole = block_.registers[which.offset / 8];
    return which.bytes == 8 ? whole : static_cast<uint32_t>(whole);
  }

  // Only general registers come here: a handler that writes any other gets no jump.
  bool writeRegister(vm::Register which, vm::Wide value) override {
    block_.registers[which.offset / 8] = static_cast<uint64_t>(value);
    return true;
  }

  size_t read(uint64_t address, void* into, size_t length) override {
    return readTarget(block_, address, into, length);
  }

  bool write(uint64_t address, const void* from, size_t length) override {
    return writeTarget(block_, address, from, length);
  }

  uint32_t userStack(uint64_t* into, uint32_t most, bool isAtCall) override {
    return unwindStack(block_, into, most, isAtCall);
  }

  int64_t symbol(uint64_t address, uint64_t query, uint8_t* string) override {
    return lookUpSymbol(block_, address, query, string);
  }

  bool isWritable(uint64_t address) override { return agent::isWritable(block_, address); }

  uint64_t fact(vm::Fact which) override {
    if (which == vm::Fact::Pid) return block_.identity.pid;
    if (which == vm::Fact::Tid) return block_.identity.tid;
    if (which == vm::Fact::Cpu) return cpu();
    if (which == vm::Fact::LoadBias) return bias_;
    if (which == vm::Fact::FsBase) return fsBase();
    return which == vm::Fact::Uid ? threadUid(block_) : monotonicTime(block_);
  }

  void name(uint8_t (&into)[vm::kNameBytes]) override { threadName(block_, into); }

  void emit(const vm::Record& record) override {
    const bool isKept = unit_.program.places[record.place].inRing != 0;
    if (record.backtraceEnd != 0 || (isKept ? unit_.recorder.isFrozen() : config.ring.bytes == nullptr)) {
      ask(Service::Emit, addressOf(&record));
      return;
    }
    const Identity& self = block_.identity;
    const uint64_t* registers = block_.registers;
    RecordHeader header{unitIndex_,
                        record.place,
                        record.major,
                        record.minor,
                        record.kind,
                        record.facility,
                        record.length,
                        cpu(),
                        self.pid,
                        self.tid,
                        config.logsUid != 0 ? static_cast<uint32_t>(threadUid(block_)) : 0,
                        registers[kRip],
                        registers[kRsp],
                        config.logsTime != 0 ? fact(vm::Fact::Time) : 0,
                        {},
                        static_cast<uint16_t>(registers[kCs]),
                        static_cast<uint16_t>(registers[kSs]),
                        0};
    if (config.logsName != 0) threadName(block_, reinterpret_cast<uint8_t(&)[vm::kNameBytes]>(header.name));
    if (isKept) {
      unit_.recorder.keep(header, record.data);
    } else {
      if (config.waitsForRing != 0) awaitRoomInRing(block_);
      config.ring.put(*config.sharedMemory, self.writer, header, record.data);
    }
  }

  void keepFrame(uint32_t place, const vm::Saved& saved) override {
    const FrameKey key = keyOf(place);
    part<FrameBucket>(config.framesAt)[FrameBucket::indexOf(key)].keep(key, returnAddress(), saved);
  }

  bool takeFrame(uint32_t place, vm::Saved& saved) override {
    const FrameKey key = keyOf(place);
    return part<FrameBucket>(config.framesAt)[FrameBucket::indexOf(key)].take(key, returnAddress(), saved);
  }

  bool hasFrame(uint32_t place) const {
    const FrameKey key = keyOf(place);
    return part<FrameBucket>(config.framesAt)[FrameBucket::indexOf(key)].has(key);
  }

  vm::Scope scope(uint32_t place) override { return part<vm::Scope>(config.scopesAt)[unit_.firstPlace + place]; }

  void setScope(uint32_t place, const vm::Scope& scope) override {
    part<vm::Scope>(config.scopesAt)[unit_.firstPlace + place] = scope;
  }

  void flushRecorder() override {
    if (unit_.recorder.slotCount == 0) return;
    unit_.recorder.setFrozen(true);
    ask(Service::Flush);
  }

  bool watch(uint32_t place, uint64_t address) override { return ask(Service::Watch, place, address) != 0; }
  uint64_t processFact(uint64_t number) override { return agent::processFact(block_, number); }
  bool setErrno(uint32_t value) override { return ask(Service::SetErrno, value) != 0; }
  void delay(uint64_t microseconds) override { delay_ += microseconds; }
  uint64_t delayAsked() const { return delay_; }
  void signal(uint64_t mask) override { signals_ |= mask; }
  uint64_t signalsAsked() const { return signals_; }

  template <typename Part>
  Part* part(uint64_t offset) const {
    return reinterpret_cast<Part*>(addressOf(&block_) + offset);
  }

 private:
  FrameKey keyOf(uint32_t place) const {
    return {block_.registers[kRsp], static_cast<uint32_t>(unit_.firstPlace + place), block_.identity.generation};
  }

  uint64_t returnAddress() const { return *reinterpret_cast<const uint64_t*>(block_.registers[kRsp]); }

  Block& block_;
  const uint64_t bias_;
  const uint32_t unitIndex_;
  const Unit& unit_;
  uint64_t delay_ = 0;
  uint64_t signals_ = 0;
};

vm::Facility reach(Block& block, const ReadySite& ready, uint64_t bias, OwnThread& thread) {
  const Unit& unit = *ready.unit;
  Variables data(block);
  CompiledRun compiled(block, ready.handler, bias);
  vm::Context context{unit.program, *unit.variables, unit.placeCounters, block.scratch, &data};
  if (block.compiled.counters != 0) {
    context.ownCounts = reinterpret_cast<vm::OwnCounts*>(block.compiled.counters + unit.ownCountsAt);
    if (ready.handler != nullptr) context.runner = &compiled;
  }
  return vm::reachSite(context, *ready.site, thread);
}

const ProbedInstruction& instructionOf(const Entry& entry) {
  const uint8_t* afterNop =
      reinterpret_cast<const uint8_t*>(entry.returnAddress) + (Stub::kAfterNop - Stub::kAfterCall);
  int32_t distance = 0;
  __builtin_memcpy(&distance, afterNop - sizeof distance, sizeof distance);
  return *reinterpret_cast<const ProbedInstruction*>(afterNop + distance);
}

void runHandlers(Block& block, const ProbedInstruction& instruction) {
  // `exit 1`, `return` and `delay` take the thread out of the agent, so they wait until the instruction's other sites
  // have run.
  auto last = vm::Facility::None;
  uint64_t delay = 0;
  uint64_t signals = 0;
  for (uint32_t index = 0; index < instruction.siteCount; index++) {
    const ReadySite& site = config.sites[instruction.firstSite + index];
    const uint64_t& retired = site.counters->retired;
    if (__atomic_load_n(&retired, __ATOMIC_RELAXED) != 0) continue;
    OwnThread thread(block, instruction.bias, site);
    // Each probed function that may end in this one has a site here, though few calls have come that way.
    const bool isShared = static_cast<vm::Role>(site.site->role) == vm::Role::SharedReturn;
    if (isShared && !thread.hasFrame(static_cast<uint32_t>(site.site->place))) continue;
    const vm::Facility facility = reach(block, site, instruction.bias, thread);
    if (__atomic_load_n(&retired, __ATOMIC_RELAXED) != 0) thread.ask(Service::Retired);
    if (facility == vm::Facility::CoreDump) thread.ask(Service::Facility, facility);
    if (facility == vm::Facility::Debugger || facility == vm::Facility::Return) last = facility;
    delay += thread.delayAsked();
    signals |= thread.signalsAsked();
  }
  block.entry->rax = block.registers[kRax];
  if (signals != 0) agentAsk(Service::Signal, 0, signals, 0, 0);
  if (last != vm::Facility::None || delay != 0) agentAsk(Service::Facility, 0, static_cast<uint64_t>(last), delay, 0);
}

void onHit(Block& block) {
  const Entry& entry = *block.entry;
  const ProbedInstruction& instruction = instructionOf(entry);
  if (block.compiled.tid != block.identity.tid) prepareThread(block);
  block.registers[kFlags] = entry.flagsIn(block.registers[kFlags]);
  block.registers[kRip] = instruction.address;
  block.registers[kRsp] = addressOf(&entry + 1) + kRedZone;
  runHandlers(block, instruction);
}

}  // namespace
}  // namespace agent

void agentOnHit(agent::Block* block) { agent::onHit(*block); }
