#include "sampler.h"

#include <bit>

#include "../target/position.h"
#include "sample_host.h"

namespace {

using std::chrono::steady_clock;

// While ptrace's events keep coming, no wait ends by kWakeSignal.
constexpr std::chrono::milliseconds kLookInterval{1};
constexpr std::chrono::nanoseconds kSweepInterval{100'000'000};
constexpr uint64_t kShortestFirstPeriod = 200'000;
// The golden ratio's fraction, in 16 bits. Its multiples spread evenly, however many there are.
constexpr uint64_t kPhaseStep = 40503;
constexpr uint64_t kPhases = 1 << 16;

constexpr size_t kFewestSamplesInRing = 4;
constexpr size_t kSmallestRing = 64 << 10;
constexpr size_t kSmallestWholeRing = kFewestSamplesInRing * kLargestSample;
constexpr size_t kLargestRing = 4 << 20;
// Root has no limit on locked memory, so this is ours.
constexpr size_t kMostRingBytes = 64 << 20;

uint32_t stackBytesFor(size_t ringBytes) {
  return std::min<size_t>(kLargestSample, ringBytes / kFewestSamplesInRing) - kSampleHeadBytes;
}

}  // namespace

void Sampler::start() {
  const std::vector<Profile>& profiles = session_.plan().profiles;
  if (profiles.empty()) return;
  const uint64_t samplesPerSweep = kSweepInterval.count() / std::ranges::min(profiles, {}, &Profile::period).period;
  ringBytes_ = std::clamp(std::bit_ceil(samplesPerSweep * kLargestSample), kSmallestWholeRing, kLargestRing);
  isAtGate_ = session_.commandPid() != 0;
  sigevent wake{};
  wake.sigev_notify = SIGEV_SIGNAL;
  wake.sigev_signo = kWakeSignal;
  timer_t timer{};
  if (timer_create(CLOCK_MONOTONIC, &wake, &timer) != 0) throw std::system_error(errno, std::generic_category());
  const itimerspec times{{0, kSweepInterval.count()}, {0, kSweepInterval.count()}};
  timer_settime(timer, 0, &times, nullptr);
  sweepTimer_ = timer;
}

void Sampler::stop() {
  while (!streams_.empty()) onEnd(streams_.begin()->first, true);
  if (sweepTimer_) timer_delete(*sweepTimer_);
  sweepTimer_.reset();
}

// The first period is a varying part of a whole one. Otherwise no short-lived thread would ever have a sample.
void Sampler::follow(const Thread& thread) {
  if (!sweepTimer_ || isAtGate_ || !thread.process->firesProbes) return;
  const auto [entry, isNew] = streams_.try_emplace(thread.tid());
  if (!isNew) return;
  for (const Profile& profile : session_.plan().profiles) {
    if (!session_.anyIsLive({profile.site})) continue;
    phase_ = (phase_ + kPhaseStep) % kPhases;
    const uint64_t first = std::min(profile.period, std::max(profile.period * phase_ / kPhases, kShortestFirstPeriod));
    CpuClock clock(thread.tid(), first, stackBytesFor(ringBytes_));
    if (!clock) {
      throwIfExhausted();
      if (errno != ESRCH) notices_.tellOnce("unsampled", thread, errno);
      continue;
    }
    session_.markApplied({profile.site});
    mapRing(entry->second.emplace_back(Stream{&profile, thread.tid(), std::move(clock), first}));
  }
}

void Sampler::onExec(const Thread& thread) {
  onEnd(thread.tid(), false);
  isAtGate_ = false;
  follow(thread);
}

void Sampler::onEnd(pid_t tid, bool hasMemory) {
  const auto ended = streams_.extract(tid);
  if (!ended) return;
  for (Stream& stream : ended.mapped()) {
    // No sample is to come for the last ticks, so only a little is allowed for the timer's drift.
    catchUp(stream, stream.clock.period() / (stream.clock.seesKernel() ? 2 : 16), hasMemory);
    if (stream.clock.hasRing()) ringCount_--;
  }
}

void Sampler::poll(bool wasWoken) {
  if (streams_.empty()) return;
  const Moment now = steady_clock::now();
  if (!wasWoken && now < nextLook_) return;
  nextLook_ = now + kLookInterval;
  while (std::exchange(isOutOfRoom_, false) && ringBytes_ > kSmallestRing) makeRoom();
  for (auto& [tid, streams] : streams_) {
    for (Stream& stream : streams) {
      drain(stream);
      const uint64_t period = stream.profile->period;
      if (!stream.hasTicked || stream.clock.period() == period) continue;
      catchUp(stream, stream.clock.period() / 2);
      stream.clock.setPeriod(period);
      stream.nextTickAt = stream.clock.time() + period;
    }
  }
  if (now < nextSweep_) return;
  nextSweep_ = now + kSweepInterval * 3 / 4;
  sweep();
}

void Sampler::mapRing(Stream& stream) {
  const bool isMapped = (ringCount_ + 1) * ringBytes_ <= kMostRingBytes && stream.clock.mapRing(ringBytes_);
  if (isMapped) ringCount_++;
  isOutOfRoom_ = isOutOfRoom_ || !isMapped;
  stream.mayHaveLost = stream.mayHaveLost || !isMapped;
}

// Starts all clocks again, with rings of half the size.
void Sampler::makeRoom() {
  while (!streams_.empty()) onEnd(streams_.begin()->first, true);
  ringBytes_ /= 2;
  for (const auto& [tid, thread] : threads_) {
    if (ringBytes_ < kSmallestWholeRing) notices_.tellOnce("small-samples", *thread, 0);
    follow(*thread);
    if (isOutOfRoom_ && ringBytes_ > kSmallestRing) return;
  }
}

// Finds the ticks that gave no sample, and passes the rings of idle threads on to busy ones that have none.
void Sampler::sweep() {
  const Moment idleSince = steady_clock::now() - kSweepInterval;
  std::vector<pid_t> ended;
  std::vector<Stream*> idle;
  std::vector<Stream*> needy;
  for (auto& [tid, streams] : streams_) {
    const auto isRetired = [&](const Stream& stream) { return !session_.anyIsLive({stream.profile->site}); };
    if (!threads_.contains(tid) || std::ranges::any_of(streams, isRetired)) ended.push_back(tid);
    for (Stream& stream : streams) {
      catchUp(stream, stream.clock.period() / 2);
      const bool isIdle = stream.lastTick < idleSince;
      if (isIdle == stream.clock.hasRing()) (isIdle ? idle : needy).push_back(&stream);
    }
  }
  if (!needy.empty()) std::ranges::sort(idle, std::greater(), &Stream::lastTick);
  for (Stream* stream : needy) {
    mapRing(*stream);
    if (stream->clock.hasRing() || idle.empty()) continue;
    drain(*idle.back());
    idle.back()->clock.unmapRing();
    idle.pop_back();
    ringCount_--;
    mapRing(*stream);
  }
  for (const pid_t tid : ended) {
    onEnd(tid, true);
    if (const Thread* thread = threads_.find(tid)) follow(*thread);
  }
}

// The time is read first, so that the ring has the sample of each tick before it.
void Sampler::catchUp(Stream& stream, uint64_t slack, bool hasMemory) {
  const uint64_t time = stream.clock.time();
  drain(stream, hasMemory);
  passTicksBefore(stream, time, slack);
}

void Sampler::drain(Stream& stream, bool hasMemory) {
  stream.clock.drain([&](const Sample& sample) { take(stream, sample, hasMemory); },
                     [&] { stream.mayHaveLost = true; });
}

void Sampler::take(Stream& stream, Sample sample, bool hasMemory) {
  const uint64_t slack = stream.clock.period() / 2;
  const uint64_t period = stream.profile->period;
  stream.cpu = sample.cpu;
  passTicksBefore(stream, sample.time, slack);
  stream.mayHaveLost = false;
  // Until we have changed the first period, most of its samples lie between two ticks.
  if (sample.time + slack < stream.nextTickAt) return;
  stream.nextTickAt = (stream.clock.period() == period ? sample.time : stream.nextTickAt) + period;
  stream.hasTicked = true;
  stream.lastTick = steady_clock::now();
  const Thread* thread = threads_.find(stream.tid);
  if (thread == nullptr) return;
  if (hasMemory && stageOf(*thread, sample.registers) == Stage::Outside) {
    sample.registers = asTargetSees(*thread, sample.registers);
    return runHandler(stream, sample);
  }
  sample.isInKernel ? runHandler(stream, Sample{}) : countMissed(stream, 1);
}

// Deals with the ticks that were due more than `slack` before that time, and so will have no sample.
void Sampler::passTicksBefore(Stream& stream, uint64_t time, uint64_t slack) {
  if (time <= stream.nextTickAt + slack) return;
  const uint64_t ticks = (time - stream.nextTickAt - slack) / stream.profile->period + 1;
  stream.nextTickAt += ticks * stream.profile->period;
  stream.hasTicked = true;
  stream.lastTick = steady_clock::now();
  if (stream.mayHaveLost || stream.clock.seesKernel()) return countMissed(stream, ticks);
  for (uint64_t tick = 0; tick < ticks; tick++) runHandler(stream, Sample{});
}

void Sampler::runHandler(Stream& stream, Sample sample) {
  Thread* thread = threads_.find(stream.tid);
  if (thread == nullptr || !thread->process->firesProbes) return;
  const auto [period, module, site] = *stream.profile;
  const std::vector<Module>& modules = session_.plan().modules;
  const uint64_t bias = module < modules.size() ? thread->space().biasOf(modules[module]).value_or(0) : 0;
  sample.cpu = stream.cpu;
  SampleHost host(session_, recorders_, *thread, sample, bias, site.unit);
  vm::reachSite(session_.context(site.unit), session_.siteOf(site), host);
  if (__atomic_load_n(&session_.countersOf(site).retired, __ATOMIC_RELAXED) != 0) retirement_.takeOut(nullptr);
}

void Sampler::countMissed(const Stream& stream, uint64_t ticks) const {
  const agent::SiteId site = stream.profile->site;
  if (session_.anyIsLive({site})) __atomic_fetch_add(&session_.countersOf(site).missed, ticks, __ATOMIC_RELAXED);
}
