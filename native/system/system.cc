// What Node lacks: raw system calls, mapped memory, and readiness of any descriptor. Policy stays in TypeScript.
#include <napi.h>
#include <sys/mman.h>
#include <unistd.h>
#include <uv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <cstring>

#include "../area/kernel_shards.h"

namespace {

// An argument is a number, a bigint, or a view of memory, which stands for its address.
long toWord(const Napi::Value& value) {
  if (value.IsNumber()) return value.As<Napi::Number>().Int64Value();
  if (value.IsBigInt()) {
    bool lossless = false;
    return static_cast<long>(value.As<Napi::BigInt>().Uint64Value(&lossless));
  }
  void* data = nullptr;
  if (napi_get_typedarray_info(value.Env(), value, nullptr, nullptr, &data, nullptr, nullptr) != napi_ok) {
    throw Napi::TypeError::New(value.Env(), "expected a number, a bigint or a typed array");
  }
  return reinterpret_cast<long>(data);
}

// syscall(number, ...arguments): the result, or minus the errno.
Napi::Value systemCall(const Napi::CallbackInfo& info) {
  std::array<long, 7> words{};
  for (size_t i = 0; i < info.Length() && i < words.size(); i++) words[i] = toWord(info[i]);
  const long result = syscall(words[0], words[1], words[2], words[3], words[4], words[5], words[6]);
  return Napi::Number::New(info.Env(), static_cast<double>(result == -1 ? -errno : result));
}

Napi::Value addressOf(const Napi::CallbackInfo& info) {
  return Napi::BigInt::New(info.Env(), static_cast<uint64_t>(toWord(info[0])));
}

// mapShared(fd, offset, length, protection): an ArrayBuffer, or minus the errno.
Napi::Value mapShared(const Napi::CallbackInfo& info) {
  const auto length = static_cast<size_t>(toWord(info[2]));
  void* data = mmap(nullptr, length, static_cast<int>(toWord(info[3])), MAP_SHARED, static_cast<int>(toWord(info[0])),
                    toWord(info[1]));
  if (data == MAP_FAILED) return Napi::Number::New(info.Env(), -errno);
  return Napi::ArrayBuffer::New(info.Env(), data, length);
}

// Detaching first leaves every view empty, so that a late access cannot touch unmapped memory.
void unmap(const Napi::CallbackInfo& info) {
  auto buffer = info[0].As<Napi::ArrayBuffer>();
  if (buffer.IsDetached()) return;
  void* data = buffer.Data();
  const size_t length = buffer.ByteLength();
  buffer.Detach();
  munmap(data, length);
}

// copyLocked(request): see `LockedCopy` in src/support/system/native.ts.
Napi::Value copyLocked(const Napi::CallbackInfo& info) {
  const auto request = info[0].As<Napi::Object>();
  const auto bytes = [&](const char* name) { return request.Get(name).As<Napi::Uint8Array>().Data(); };
  uint8_t* area = bytes("area");
  uint8_t* copy = bytes("copy");
  const uint8_t* fresh = request.Get("fresh").IsUndefined() ? nullptr : bytes("fresh");
  const long start = toWord(request.Get("start"));
  const long end = toWord(request.Get("end"));
  const auto tables = request.Get("tables").As<Napi::Uint32Array>();

  area::Area locks(area, request.Get("description").As<Napi::BigUint64Array>().Data());
  if (!locks.lockAll()) return Napi::Boolean::New(info.Env(), false);
  memcpy(copy + start, area + start, end - start);
  for (size_t i = 0; i < tables.ElementLength(); i += 4) {
    uint32_t rows = 0;
    memcpy(&rows, area + tables[i], sizeof rows);
    memcpy(copy + tables[i + 1], area + tables[i + 1], size_t{tables[i + 2]} * std::min(rows, tables[i + 3]));
  }
  if (fresh != nullptr) {
    memcpy(area + start, fresh + start, end - start);
    area::KernelShards(locks).reset();
  }
  locks.unlock();
  return Napi::Boolean::New(info.Env(), true);
}

// reclaimLocks(area, description)
void reclaimLocks(const Napi::CallbackInfo& info) {
  area::Area(info[0].As<Napi::Uint8Array>().Data(), info[1].As<Napi::BigUint64Array>().Data()).reclaimLocks();
}

struct Watch {
  Watch(Napi::Env env, const Napi::Function& function) : callback(Napi::Persistent(function)), context(env, "watch") {}
  uv_poll_t poll{};
  Napi::FunctionReference callback;
  Napi::AsyncContext context;
};

void onReady(uv_poll_t* poll, int /*status*/, int /*events*/) {
  auto* watch = static_cast<Watch*>(poll->data);
  const Napi::Env env = watch->callback.Env();
  const Napi::HandleScope scope(env);
  try {
    watch->callback.MakeCallback(env.Global(), {}, watch->context);
  } catch (const Napi::Error& error) {
    napi_fatal_exception(env, error.Value());
  }
}

// watch(fd, events, callback): a handle for unwatch, or minus the errno.
Napi::Value watch(const Napi::CallbackInfo& info) {
  uv_loop_t* loop = nullptr;
  napi_get_uv_event_loop(info.Env(), &loop);
  const int fd = static_cast<int>(toWord(info[0]));
  const int events = static_cast<int>(toWord(info[1]));
  auto* watch = new Watch(info.Env(), info[2].As<Napi::Function>());
  if (const int error = uv_poll_init(loop, &watch->poll, fd); error != 0) {
    delete watch;
    return Napi::Number::New(info.Env(), error);
  }
  watch->poll.data = watch;
  uv_poll_start(&watch->poll, events, onReady);
  return Napi::External<Watch>::New(info.Env(), watch);
}

void unwatch(const Napi::CallbackInfo& info) {
  Watch* watch = info[0].As<Napi::External<Watch>>().Data();
  uv_close(reinterpret_cast<uv_handle_t*>(&watch->poll),
           [](uv_handle_t* handle) { delete static_cast<Watch*>(handle->data); });
}

Napi::Object initialize(Napi::Env env, Napi::Object exports) {
  exports["syscall"] = Napi::Function::New(env, systemCall);
  exports["addressOf"] = Napi::Function::New(env, addressOf);
  exports["mapShared"] = Napi::Function::New(env, mapShared);
  exports["unmap"] = Napi::Function::New(env, unmap);
  exports["copyLocked"] = Napi::Function::New(env, copyLocked);
  exports["reclaimLocks"] = Napi::Function::New(env, reclaimLocks);
  exports["watch"] = Napi::Function::New(env, watch);
  exports["unwatch"] = Napi::Function::New(env, unwatch);
  return exports;
}

}  // namespace

NODE_API_MODULE(system, initialize)
