// The work for each record, which is many times faster here than in JavaScript: see `Renderer` in
// src/output/sinks/layout.ts, `RingReader` in src/engine/process/agent-ring.ts, and src/output/answer/calls/packing.ts.
#include <napi.h>

#include "../vm/record_header.h"
#include "calls.h"
#include "layout.h"
#include "ring_reader.h"

namespace {

render::TickClock tickClock;

template <typename Element>
std::span<Element> spanOf(const Napi::Value& value) {
  auto array = value.As<Napi::TypedArrayOf<Element>>();
  return {array.Data(), array.ElementLength()};
}

// Empty unless it lies within the buffer.
render::Bytes recordAt(render::Bytes buffer, size_t offset) {
  if (offset + sizeof(RecordHeader) > buffer.size()) return {};
  uint16_t length = 0;
  memcpy(&length, &buffer[offset + offsetof(RecordHeader, length)], sizeof length);
  const size_t size = sizeof(RecordHeader) + length;
  return offset + size <= buffer.size() ? buffer.subspan(offset, size) : render::Bytes{};
}

Napi::Value renderRecords(const Napi::CallbackInfo& info) {
  const auto store = spanOf<uint8_t>(info[0]);
  const auto buffer = spanOf<uint8_t>(info[1]);
  const auto offsets = spanOf<uint32_t>(info[2]);
  const auto layouts = spanOf<uint32_t>(info[3]);
  const auto out = spanOf<uint8_t>(info[4]);
  size_t length = info[5].As<Napi::Number>().Uint32Value();
  const size_t limit = info[6].As<Napi::Number>().Uint32Value();
  const auto ends = spanOf<uint32_t>(info[7]);
  bool isLossless = false;
  const int64_t wallOffset = info[8].As<Napi::BigInt>().Int64Value(&isLossless);

  char* const start = reinterpret_cast<char*>(out.data());
  size_t done = 0;
  for (const size_t most = std::min({offsets.size(), layouts.size(), ends.size()}); done < most; done++) {
    const render::Bytes record = recordAt(buffer, offsets[done]);
    uint32_t room = 0;
    if (record.empty() || layouts[done] == 0 || layouts[done] + sizeof room >= store.size()) break;
    memcpy(&room, &store[layouts[done]], sizeof room);
    if (length + room + render::kMostForByte * (record.size() - sizeof(RecordHeader)) > out.size()) break;
    render::Text text(start + length);
    if (!render::write(&store[layouts[done] + sizeof room], record, wallOffset, text)) break;
    length = text.end() - start;
    if (length > limit) break;
    ends[done] = length;
  }
  return Napi::Number::New(info.Env(), static_cast<double>(done));
}

Napi::Value takeEntries(const Napi::CallbackInfo& info) {
  const auto entries = spanOf<uint8_t>(info[0]);
  const uint64_t position = info[1].As<Napi::Number>().Int64Value();
  const size_t limit = info[2].As<Napi::Number>().Uint32Value();
  render::RingBatch batch{.records = spanOf<uint8_t>(info[4]), .offsets = spanOf<uint32_t>(info[5])};
  render::takeEntries(entries, position, limit, spanOf<uint32_t>(info[3]), tickClock, batch);
  auto taken = Napi::Object::New(info.Env());
  taken["count"] = batch.count;
  taken["ringBytes"] = batch.ringBytes;
  return taken;
}

Napi::Value packCalls(const Napi::CallbackInfo& info) {
  const render::CallPlaces places{info[2].As<Napi::Number>().Uint32Value(), spanOf<uint32_t>(info[3]),
                                  spanOf<double>(info[4])};
  const auto state = spanOf<uint32_t>(info[5]);
  if (state.size_bytes() != sizeof(render::CallBlockState) || places.counts.size() != places.codes.size()) {
    throw Napi::RangeError::New(info.Env(), "an array of packCalls has the wrong size");
  }
  const size_t done = render::packCalls(spanOf<uint8_t>(info[0]), spanOf<uint32_t>(info[1]), places,
                                        *reinterpret_cast<render::CallBlockState*>(state.data()),
                                        spanOf<uint8_t>(info[6]));
  return Napi::Number::New(info.Env(), static_cast<double>(done));
}

void startTickClock(const Napi::CallbackInfo& /*info*/) { tickClock.start(); }

Napi::Object initialize(Napi::Env env, Napi::Object exports) {
  exports["render"] = Napi::Function::New(env, renderRecords);
  exports["takeEntries"] = Napi::Function::New(env, takeEntries);
  exports["packCalls"] = Napi::Function::New(env, packCalls);
  exports["startTickClock"] = Napi::Function::New(env, startTickClock);
  return exports;
}

}  // namespace

NODE_API_MODULE(render, initialize)
