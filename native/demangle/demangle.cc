// The C++ runtime's demangler, so that C++ names resolve with no binutils on the machine.
#include <cxxabi.h>
#include <napi.h>

#include <cstdlib>
#include <memory>
#include <string>

namespace {

// demangle(name): the name as the source spells it, or undefined.
Napi::Value demangle(const Napi::CallbackInfo& info) {
  const std::string name = info[0].As<Napi::String>();
  const std::unique_ptr<char, void (*)(void*)> text(abi::__cxa_demangle(name.c_str(), nullptr, nullptr, nullptr),
                                                    std::free);
  return text ? Napi::String::New(info.Env(), text.get()) : info.Env().Undefined();
}

Napi::Object initialize(Napi::Env env, Napi::Object exports) {
  exports["demangle"] = Napi::Function::New(env, demangle);
  return exports;
}

}  // namespace

NODE_API_MODULE(demangle, initialize)
