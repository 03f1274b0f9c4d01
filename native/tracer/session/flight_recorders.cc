#include "flight_recorders.h"

#include <algorithm>
#include <cstring>

void FlightRecorders::keep(const RecordHeader& header, std::string snapshot, const uint8_t* data) {
  const agent::Recorder& recorder = session_.recorder(header.load);
  // An agent has run `flush`, and we have not served its request yet. This record came later, so flush first.
  if (recorder.isFrozen()) flush(header.load);
  const uint64_t number = recorder.keep(header, data);
  if (!snapshot.empty()) snapshots_[recorder.stampOf(number)] = {number, std::move(snapshot)};
}

void FlightRecorders::flush(uint32_t unit) {
  const agent::Recorder& recorder = session_.recorder(unit);
  if (recorder.slotCount == 0) return;
  recorder.setFrozen(true);
  const uint64_t latest = __atomic_load_n(&recorder.head->latest, __ATOMIC_RELAXED);
  std::vector<uint8_t> record(recorder.slotBytes - sizeof(uint64_t));
  for (uint64_t age = std::min(latest, recorder.slotCount); age-- > 0;) {
    const uint64_t number = latest - age;
    uint64_t* stamp = recorder.stampOf(number);
    uint64_t seen = number;
    if (!__atomic_compare_exchange_n(stamp, &seen, agent::Recorder::kInUse, false, __ATOMIC_ACQUIRE,
                                     __ATOMIC_RELAXED)) {
      continue;
    }
    memcpy(record.data(), stamp + 1, record.size());
    __atomic_store_n(stamp, 0, __ATOMIC_RELEASE);
    send(unit, number, record);
  }
  recorder.setFrozen(false);
}

void FlightRecorders::flushAll() {
  for (uint32_t unit = 0; unit < session_.plan().units.size(); unit++) flush(unit);
}

void FlightRecorders::send(uint32_t unit, uint64_t number, const std::vector<uint8_t>& record) {
  RecordHeader header{};
  memcpy(&header, record.data(), sizeof header);
  const auto kept = snapshots_.extract(session_.recorder(unit).stampOf(number));
  const bool hasSnapshot = kept && kept.mapped().number == number;
  const bool isOfAKind =
      hasSnapshot ? header.kind == vm::RecordKind::Snapshot : header.kind <= vm::RecordKind::StackTrace;
  if (!isOfAKind || header.load != unit || header.place >= session_.context(unit).program.settings.placeCount ||
      sizeof header + header.length > record.size()) {
    return;
  }
  if (header.kind != vm::RecordKind::StackTrace) session_.countFlushed(unit, header.place);
  session_.emit(header, hasSnapshot ? kept.mapped().bytes : std::string(), record.data() + sizeof header);
}
