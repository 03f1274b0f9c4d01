#include "hit.h"

namespace vm {
namespace {

uint64_t count(uint64_t& counter) { return __atomic_fetch_add(&counter, 1, __ATOMIC_RELAXED); }

void retire(Tally& tally, uint64_t how) { __atomic_fetch_or(&tally.retired, how, __ATOMIC_RELAXED); }

bool admit(const Place& place, Tally& tally) {
  const uint64_t arrival = count(tally.arrivals);
  if (arrival < place.ignore) return false;
  if (place.maxHits < 0) return true;
  const uint64_t run = arrival - place.ignore + 1;
  const auto maxHits = static_cast<uint64_t>(place.maxHits);
  if (run >= maxHits) retire(tally, kDisabled);
  return run <= maxHits;
}

void conclude(const Outcome& outcome, uint32_t place, const Context& context, Host& host) {
  Tally& tally = context.tallies[place];
  if (outcome.parts > 0) __atomic_fetch_add(&tally.parts, outcome.parts, __ATOMIC_RELAXED);
  if (outcome.ending == Ending::Missed) {
    count(tally.missed);
    return;
  }
  if (outcome.ending == Ending::Abort || outcome.ending == Ending::Overrun) {
    count(outcome.ending == Ending::Abort ? tally.aborts : tally.overruns);
    return;
  }
  if (outcome.ending == Ending::Remove) retire(tally, kRemoved);
  if (outcome.ending == Ending::Fault) {
    count(tally.faults);
    tally.lastFault = outcome.lastException;
  }
  count(tally.exits);
  const Log& log = context.scratch.log;
  const Log& trace = context.scratch.trace;
  const auto length = static_cast<uint16_t>(log.end());
  host.emit({place, outcome.major, outcome.minor, RecordKind::Log, outcome.facility, length, log.data(),
             outcome.backtraceEnd});
  const auto traceLength = static_cast<uint16_t>(trace.end());
  if (traceLength > 0) host.emit({place, 0, 0, RecordKind::StackTrace, 0, traceLength, trace.data()});
}

}  // namespace

Facility reachSite(const Context& context, const Site& site, Host& host) {
  const auto place = static_cast<uint32_t>(site.place);
  const auto role = static_cast<Role>(site.role);
  Tally& tally = context.tallies[place];
  if (__atomic_load_n(&tally.retired, __ATOMIC_RELAXED) != 0) return Facility::None;

  Saved saved{};
  if (role != Role::Hit && role != Role::Entry) {
    const bool hasFrame = host.takeFrame(place, saved);
    if (role == (hasFrame ? Role::Escape : Role::Return)) count(tally.missed);
    if (!hasFrame || role == Role::Escape) return Facility::None;
  }
  if (role != Role::Entry && !admit(context.program.places[place], tally)) return Facility::None;

  const Outcome outcome =
      Machine(context.program, site, context.variables, saved, context.scratch, context.data, host).run();
  if (role == Role::Entry) {
    if (outcome.ending == Ending::Abort) host.keepFrame(place, saved);
    return Facility::None;
  }
  conclude(outcome, place, context, host);
  if (outcome.holdsLock) context.data->unlock();
  return static_cast<Facility>(outcome.facility);
}

}  // namespace vm
