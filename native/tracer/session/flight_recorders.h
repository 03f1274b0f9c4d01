// The tracer's side of the flight recorders.
#pragma once

#include <map>

#include "session.h"

class FlightRecorders {
 public:
  explicit FlightRecorders(const Session& session) : session_(session) {}

  void keep(const RecordHeader& header, std::string snapshot, const uint8_t* data);
  // Sends what the unit's recorder holds, oldest first, and empties it.
  void flush(uint32_t unit);
  void flushAll();

 private:
  // A backtrace's snapshot is kept here: it is too large for a recorder's slot, and must not lie where targets can read
  // or change it.
  struct Snapshot {
    uint64_t number;
    std::string bytes;
  };

  void send(uint32_t unit, uint64_t number, const std::vector<uint8_t>& record);

  const Session& session_;
  // By the stamp of its record's slot.
  std::map<const uint64_t*, Snapshot> snapshots_;
};
