#include "hit.h"

namespace vm {
namespace {

constexpr int64_t kSecond = 1'000'000'000;
// Where `runtime.g` has the upper end of its stack.
constexpr uint64_t kStackEndAt = 8;

uint64_t count(uint64_t& counter) { return __atomic_fetch_add(&counter, 1, __ATOMIC_RELAXED); }

void retire(Counters& counters, uint64_t how) { __atomic_fetch_or(&counters.retired, how, __ATOMIC_RELAXED); }

bool isTooFast(uint64_t arrival, uint64_t maxRate, Counters& counters, Host& host) {
  if (maxRate == 0 || arrival % maxRate != 0) return false;
  const uint64_t now = host.fact(Fact::Time);
  const uint64_t before = __atomic_exchange_n(&counters.windowStart, now, __ATOMIC_RELAXED);
  return before != 0 && static_cast<int64_t>(now - before) < kSecond;
}

bool admit(const Place& place, uint64_t maxRate, Counters& counters, Host& host) {
  if (place.ignore == 0 && place.every == 1 && place.maxHits < 0 && maxRate == 0) return true;
  const uint64_t arrival = count(counters.arrivals);
  if (isTooFast(arrival, maxRate, counters, host)) {
    retire(counters, kTooFast);
    return false;
  }
  if (arrival < place.ignore) return false;
  const uint64_t passed = arrival - place.ignore + 1;
  if (passed % place.every != 0) return false;
  if (place.maxHits < 0) return true;
  const uint64_t run = passed / place.every;
  const auto maxHits = static_cast<uint64_t>(place.maxHits);
  if (run >= maxHits) retire(counters, kDisabled);
  return run <= maxHits;
}

uint64_t pointerAt(uint64_t address, const Settings& settings, Host& host) {
  uint64_t pointer = 0;
  host.read(address, &pointer, settings.pointerBytes);
  return pointer;
}

uint64_t goroutineWord(uint64_t offset, Host& host) {
  uint64_t word = 0;
  host.read(static_cast<uint64_t>(host.readRegister(kGoroutine)) + offset, &word, sizeof word);
  return word;
}

// The return address at `slot`. Go reuses a goroutine's memory and stack, so there the id is added.
uint64_t witnessAt(uint64_t slot, uint32_t place, const Program& program, Host& host) {
  const Place& rules = program.places[place];
  const uint64_t id = rules.isOnGoroutine != 0 ? goroutineWord(rules.goroutineIdAt, host) : 0;
  return pointerAt(slot, program.settings, host) + (id << 32);
}

// longjmp and exceptions pass no `leave` site, but a later call soon overwrites the scope's return address on the
// stack.
bool isWithin(uint32_t place, const Program& program, Host& host, uint64_t popped = 0) {
  const Scope scope = host.scope(place);
  if (scope.sp == 0) return false;
  const uint64_t slot = scope.sp + stackOrigin(program.places[place], host);
  return host.readRegister(kStackPointer) <= slot + popped && witnessAt(slot, place, program, host) == scope.witness;
}

void passScope(Role role, uint32_t place, const Program& program, Host& host) {
  const auto sp = static_cast<uint64_t>(host.readRegister(kStackPointer));
  const uint64_t position = sp - stackOrigin(program.places[place], host);
  if (role == Role::Leave) {
    if (position >= host.scope(place).sp) host.setScope(place, {});
  } else if (!isWithin(place, program, host)) {
    host.setScope(place, {position, witnessAt(sp, place, program, host)});
  }
}

// In a caller, the stack pointer is a word above the one by which the frame is found.
bool takeCalleeFrame(uint32_t place, Saved& saved, const Settings& settings, Host& host) {
  const Wide sp = host.readRegister(kStackPointer);
  host.writeRegister(kStackPointer, sp - settings.pointerBytes);
  const bool hasFrame = host.takeFrame(place, saved);
  host.writeRegister(kStackPointer, sp);
  return hasFrame;
}

// Whether a call returns at this site of a return probe. `SiteRole` in src/model/program/binding.ts has the rules.
bool returnsHere(Role role, uint32_t place, Saved& saved, Counters& counters, const Settings& settings, Host& host) {
  const bool isInCaller = role == Role::AfterCall || role == Role::Discard;
  if (!(isInCaller ? takeCalleeFrame(place, saved, settings, host) : host.takeFrame(place, saved))) {
    if (role == Role::Return) count(counters.missed);
    return false;
  }
  if (role == Role::Discard) return false;
  if (role == Role::Escape || role == Role::Interposable) {
    const auto process = static_cast<uint32_t>(host.fact(Fact::Pid));
    if (saved.missedBy != process) count(counters.missed);
    saved.missedBy = process;
    saved.hasEscaped = saved.hasEscaped || role == Role::Escape;
  } else if (role != Role::SharedReturn || !saved.hasEscaped) {
    const bool isCounted = saved.missedBy != 0 && saved.missedBy == host.fact(Fact::Pid);
    if (isCounted) __atomic_fetch_sub(&counters.missed, 1, __ATOMIC_RELAXED);
    return true;
  }
  host.keepFrame(place, saved);
  return false;
}

void conclude(const Outcome& outcome, uint32_t place, const Context& context, Host& host) {
  Counters& counters = context.placeCounters[place];
  if (outcome.parts > 0) __atomic_fetch_add(&counters.parts, outcome.parts, __ATOMIC_RELAXED);
  if (outcome.ending == Ending::Missed) {
    count(counters.missed);
    return;
  }
  OwnCounts* const own = context.ownCounts == nullptr ? nullptr : &context.ownCounts[place];
  if (outcome.ending == Ending::Abort) {
    own != nullptr ? own->aborts++ : count(counters.aborts);
    return;
  }
  if (outcome.ending == Ending::Overrun) {
    count(counters.overruns);
    return;
  }
  if (outcome.ending == Ending::Remove) retire(counters, kRemoved);
  if (outcome.ending == Ending::Fault) {
    count(counters.faults);
    counters.lastFault = outcome.lastException;
    if (context.program.places[place].abortsOnFault != 0) {
      count(counters.aborts);
      return;
    }
  }
  own != nullptr ? own->exits++ : count(counters.exits);
  const Log& log = context.scratch.log;
  const Log& trace = context.scratch.trace;
  const auto length = static_cast<uint16_t>(log.end());
  host.emit({place, outcome.major, outcome.minor, RecordKind::Log, outcome.facility, length, log.data(),
             outcome.backtraceEnd});
  const auto traceLength = static_cast<uint16_t>(trace.end());
  if (traceLength > 0) host.emit({place, 0, 0, RecordKind::StackTrace, 0, traceLength, trace.data()});
}

Facility finish(const Outcome& outcome, const Context& context, const Site& site, const Saved& saved, Host& host) {
  const auto place = static_cast<uint32_t>(site.place);
  if (static_cast<Role>(site.role) == Role::Entry) {
    if (outcome.ending == Ending::Abort) {
      host.keepFrame(place, saved);
    } else {
      // The return must not find a frame that an earlier call has left behind.
      Saved stale;
      host.takeFrame(place, stale);
    }
    return Facility::None;
  }
  conclude(outcome, place, context, host);
  if (context.data != nullptr) context.data->unlock();
  return outcome.returns ? Facility::Return : static_cast<Facility>(outcome.facility);
}

[[gnu::noinline]] Facility interpret(const Context& context, const Site& site, Saved& saved, Host& host) {
  Machine machine(context.program, site, context.variables, saved, context.scratch, context.data, host);
  return finish(machine.run(), context, site, saved, host);
}

}  // namespace

uint64_t stackOrigin(const Place& place, Host& host) {
  return place.isOnGoroutine != 0 ? goroutineWord(kStackEndAt, host) : 0;
}

Facility reachSite(const Context& context, const Site& site, Host& host) {
  const auto place = static_cast<uint32_t>(site.place);
  const auto role = static_cast<Role>(site.role);
  Counters& counters = context.placeCounters[place];
  if (__atomic_load_n(&counters.retired, __ATOMIC_RELAXED) != 0) return Facility::None;

  const Settings& settings = context.program.settings;
  if (role == Role::Enter || role == Role::Leave) {
    passScope(role, place, context.program, host);
    return Facility::None;
  }

  // Only the code of a return probe uses it.
  Saved saved;
  if (role == Role::Entry) {
    for (uint64_t& word : saved.words) word = 0;
    saved.missedBy = 0;
    saved.hasEscaped = false;
  } else if (role != Role::Hit && !returnsHere(role, place, saved, counters, settings, host)) {
    return Facility::None;
  }
  if (role != Role::Entry) {
    const Place& rules = context.program.places[place];
    const uint64_t popped = role == Role::AfterCall ? settings.pointerBytes : 0;
    if (rules.hasWithin != 0 && !isWithin(place, context.program, host, popped)) return Facility::None;
    if (!admit(rules, settings.maxRate, counters, host)) return Facility::None;
  }

  if (context.runner == nullptr) return interpret(context, site, saved, host);
  return finish(context.runner->run(context, site, saved, host), context, site, saved, host);
}

}  // namespace vm
