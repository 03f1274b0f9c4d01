// The part of the host unit's vm::Host that src/run/script/own-process.ts answers: memory, and `push process`.
#pragma once

#include <napi.h>

#include <algorithm>
#include <chrono>
#include <thread>

#include "../vm/host.h"

// No exception may pass through the interpreter, which holds the lock. So one from JavaScript gives no bytes, or 0.
class ServedHost : public vm::Host {
 public:
  // serve(ownProcess)
  static void serve(const Napi::CallbackInfo& info) {
    server() = Napi::Persistent(info[0].As<Napi::Object>());
    server().SuppressDestruct();
  }

  size_t read(uint64_t address, void* into, size_t length) override try {
    const Napi::Env env = server().Env();
    const Napi::HandleScope scope(env);
    const Napi::Value given = method("read").Call({Napi::BigInt::New(env, address), Napi::Value::From(env, length)});
    const auto bytes = given.As<Napi::Uint8Array>();
    const size_t count = std::min(length, bytes.ByteLength());
    std::copy_n(bytes.Data(), count, static_cast<uint8_t*>(into));
    return count;
  } catch (const Napi::Error&) {
    return 0;
  }

  uint64_t processFact(uint64_t number) override try {
    const Napi::HandleScope scope(server().Env());
    bool isExact = false;
    return method("fact").Call({Napi::Value::From(server().Env(), number)}).As<Napi::BigInt>().Uint64Value(&isExact);
  } catch (const Napi::Error&) {
    return 0;
  }

  // There is no probed thread to hold afterwards, so the handler itself waits.
  void delay(uint64_t microseconds) override { std::this_thread::sleep_for(std::chrono::microseconds(microseconds)); }

 protected:
  ~ServedHost() = default;

 private:
  static Napi::ObjectReference& server() {
    static thread_local Napi::ObjectReference reference;
    return reference;
  }

  static Napi::Function method(const char* name) { return server().Get(name).As<Napi::Function>(); }
};
