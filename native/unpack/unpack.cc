// xz and zstd, which Node lacks, through the system's libraries. They are loaded at run time, so building needs no
// headers. Each function fills an output buffer, and gives the length, the cause of a failure, or null with no library.
#include <dlfcn.h>
#include <napi.h>

#include <cstddef>
#include <cstdint>

namespace {

using Bytes = Napi::Buffer<uint8_t>;

template <typename Function>
Function* lookUp(const char* library, const char* name) {
  void* handle = dlopen(library, RTLD_NOW | RTLD_LOCAL);
  return handle == nullptr ? nullptr : reinterpret_cast<Function*>(dlsym(handle, name));
}

// The values of lzma_ret.
enum class XzResult : uint8_t { kDone = 0, kNoMemory = 5, kOverLimit = 6, kOtherFormat = 7, kOptions = 8, kFull = 10 };

// xz(input, output). The length is -1 if the output is too small.
Napi::Value xz(const Napi::CallbackInfo& info) {
  using Decode = int(uint64_t*, uint32_t, const void*, const uint8_t*, size_t*, size_t, uint8_t*, size_t*, size_t);
  static auto* const decode = lookUp<Decode>("liblzma.so.5", "lzma_stream_buffer_decode");
  const Napi::Env env = info.Env();
  if (decode == nullptr) return env.Null();
  const auto input = info[0].As<Bytes>();
  const auto output = info[1].As<Bytes>();
  // Twice what the strongest preset needs.
  uint64_t memoryLimit = uint64_t{130} << 20;
  size_t read = 0;
  size_t written = 0;
  const int result =
      decode(&memoryLimit, 0, nullptr, input.Data(), &read, input.Length(), output.Data(), &written, output.Length());
  switch (static_cast<XzResult>(result)) {
    case XzResult::kDone:
      return Napi::Number::New(env, static_cast<double>(written));
    case XzResult::kFull:
      return Napi::Number::New(env, -1);
    case XzResult::kNoMemory:
    case XzResult::kOverLimit:
      return Napi::String::New(env, "it needs too much memory");
    case XzResult::kOtherFormat:
      return Napi::String::New(env, "it is in another format");
    case XzResult::kOptions:
      return Napi::String::New(env, "it uses an unknown filter");
    default:
      return Napi::String::New(env, "the data is corrupt or cut short");
  }
}

// zstd(input, output)
Napi::Value zstd(const Napi::CallbackInfo& info) {
  constexpr const char* kLibrary = "libzstd.so.1";
  static auto* const decode = lookUp<size_t(void*, size_t, const void*, size_t)>(kLibrary, "ZSTD_decompress");
  static auto* const isError = lookUp<unsigned(size_t)>(kLibrary, "ZSTD_isError");
  static auto* const errorName = lookUp<const char*(size_t)>(kLibrary, "ZSTD_getErrorName");
  const Napi::Env env = info.Env();
  if (decode == nullptr || isError == nullptr || errorName == nullptr) return env.Null();
  const auto input = info[0].As<Bytes>();
  const auto output = info[1].As<Bytes>();
  const size_t result = decode(output.Data(), output.Length(), input.Data(), input.Length());
  if (isError(result) != 0) return Napi::String::New(env, errorName(result));
  return Napi::Number::New(env, static_cast<double>(result));
}

Napi::Object initialize(Napi::Env env, Napi::Object exports) {
  exports["xz"] = Napi::Function::New(env, xz);
  exports["zstd"] = Napi::Function::New(env, zstd);
  return exports;
}

}  // namespace

NODE_API_MODULE(unpack, initialize)
