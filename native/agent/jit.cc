#include "jit.h"

#include "../area/own_sums.h"

namespace agent {
namespace {

uint64_t addressOf(const void* pointer) { return reinterpret_cast<uint64_t>(pointer); }

vm::Ending endingOf(jit::Ending ending) {
  // clang-format off
  switch (ending) {
    case jit::Ending::Exit: return vm::Ending::Exit;
    case jit::Ending::Remove: return vm::Ending::Remove;
    case jit::Ending::Abort: return vm::Ending::Abort;
    case jit::Ending::Overrun: return vm::Ending::Overrun;
    case jit::Ending::Missed: return vm::Ending::Missed;
    default: return vm::Ending::Running;
  }
  // clang-format on
}

}  // namespace

void prepareThread(Block& block) {
  const Config& config = agentConfig;
  const Identity& self = block.identity;
  const DataArea& data = config.data;
  jit::State& state = block.compiled;
  state = {};
  state.sharedMemory = addressOf(config.sharedMemory);
  if (self.writer < config.counters.count && self.writer < area::OwnSums::kRows) {
    state.counters = state.sharedMemory + config.counters.at + self.writer * config.counters.bytes;
  }
  state.writer = addressOf(&config.sharedMemory->writer(self.writer).at);
  state.pid = self.pid;
  state.tid = self.tid;
  state.helpers = addressOf(&kJitHelpers);
  state.log = addressOf(block.scratch.log.data());
  state.resumeValues = addressOf(block.scratch.staging);
  state.workBase = addressOf(&block) + config.workAt;
  if (data.start == nullptr) return;
  state.areaBase = addressOf(data.start) - vm::kDataBase;
  state.areaLimit = vm::kDataBase + data.size - vm::kMaxSpan;
  if (data.shardCount == 0) return;
  state.shardBase = addressOf(data.start) + (1 + self.tid % data.shardCount) * data.stride - vm::kShardBase;
  state.shardLimit = vm::kShardBase + data.size - vm::kMaxSpan;
  if (state.counters == 0) return;
  auto& ownSums = *reinterpret_cast<area::OwnSums*>(data.start + (1 + data.shardCount) * data.stride);
  state.ownSums = addressOf(ownSums.claim(self.writer).added);
}

const vm::Outcome& CompiledRun::run(const vm::Context& context, const vm::Site& site, vm::Saved& saved,
                                    vm::Host& host) {
  const vm::Settings& settings = context.program.settings;
  const vm::Place& place = context.program.places[site.place];
  context_ = &context;
  host_ = &host;
  place_ = static_cast<uint32_t>(site.place);
  jit::State& state = block_.compiled;
  state.run = addressOf(this);
  state.bias = bias_;
  state.saved = addressOf(&saved);
  state.workLimit = settings.workSize;
  state.major = place.major;
  state.minor = place.minor;
  state.facility = 0;

  const jit::Ending ending = code_(&block_);
  outcome_.ending = endingOf(ending);
  if (ending == jit::Ending::Abort) return outcome_;
  takeNumbers();
  outcome_.facility = static_cast<uint8_t>(state.facility);
  context.scratch.log.reset(settings.logMax, state.logEnd);
  context.scratch.trace.reset(settings.exLogMax);
  if (ending == jit::Ending::Resume) resume(site, saved);
  return outcome_;
}

void CompiledRun::takeNumbers() {
  outcome_.major = static_cast<uint16_t>(block_.compiled.major);
  outcome_.minor = static_cast<uint16_t>(block_.compiled.minor);
}

void CompiledRun::resume(const vm::Site& site, vm::Saved& saved) {
  const jit::State& state = block_.compiled;
  vm::Machine machine(context_->program, site, context_->variables, saved, context_->scratch, context_->data, *host_);
  machine.resume(reinterpret_cast<const uint64_t*>(state.resumePoint),
                 reinterpret_cast<const uint64_t*>(state.resumeValues), outcome_);
  outcome_ = machine.run();
}

int64_t CompiledRun::logItem(uint64_t logEnd, const vm::Item& item) {
  vm::Log& log = context_->scratch.log;
  log.reset(context_->program.settings.logMax, logEnd);
  takeNumbers();
  return vm::appendItem(log, item, place_, outcome_, *host_) ? int64_t{log.end()} : -1;
}

}  // namespace agent
