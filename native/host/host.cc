// The native interpreter inside Node, for the handlers of a script's host unit. src/run/script/interpreter.ts uses it.
#include <napi.h>
#include <sched.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <ctime>
#include <memory>
#include <string>

#include "../area/memory.h"
#include "../vm/hit.h"
#include "../vm/record_header.h"
#include "served_host.h"

namespace {

// There is no probed thread: registers are 0, and nothing can be written.
class OwnProcess final : public ServedHost {
 public:
  explicit OwnProcess(Napi::Function lookUp) : lookUp_(lookUp) {}

  std::string records;

  vm::Wide readRegister(vm::Register /*which*/) override { return 0; }
  bool writeRegister(vm::Register /*which*/, vm::Wide /*value*/) override { return false; }
  bool write(uint64_t /*address*/, const void* /*from*/, size_t /*length*/) override { return false; }
  bool isWritable(uint64_t /*address*/) override { return false; }
  void keepFrame(uint32_t /*place*/, const vm::Saved& /*saved*/) override {}
  bool takeFrame(uint32_t /*place*/, vm::Saved& /*saved*/) override { return false; }
  void name(uint8_t (&into)[vm::kNameBytes]) override { prctl(PR_GET_NAME, into); }

  uint64_t fact(vm::Fact which) override {
    if (which == vm::Fact::Pid || which == vm::Fact::Tid) return getpid();
    if (which == vm::Fact::Uid) return getuid();
    if (which == vm::Fact::Cpu) return sched_getcpu();
    if (which != vm::Fact::Time) return 0;
    timespec now{};
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * uint64_t{1'000'000'000} + now.tv_nsec;
  }

  int64_t symbol(uint64_t address, uint64_t query, uint8_t* string) override {
    const Napi::Env env = lookUp_.Env();
    const Napi::Value given =
        lookUp_.Call({Napi::BigInt::New(env, address), Napi::Number::New(env, static_cast<double>(query))});
    if (given.IsEmpty()) return Host::symbol(address, query, string);
    const uint8_t* answer = given.As<Napi::Uint8Array>().Data();
    vm::storeSymbolText(string, answer + offsetof(vm::SymbolAnswer, text),
                        vm::loadWord(answer + offsetof(vm::SymbolAnswer, length)));
    return static_cast<int64_t>(vm::loadWord(answer));
  }

  void emit(const vm::Record& record) override {
    RecordHeader header{};
    header.place = record.place;
    header.kind = record.kind;
    header.length = record.length;
    header.cpu = fact(vm::Fact::Cpu);
    header.pid = header.tid = fact(vm::Fact::Pid);
    header.uid = fact(vm::Fact::Uid);
    header.time = fact(vm::Fact::Time);
    prctl(PR_GET_NAME, header.name);
    records.append(reinterpret_cast<const char*>(&header), sizeof header);
    records.append(reinterpret_cast<const char*>(record.data), record.length);
  }

 private:
  Napi::Function lookUp_;
};

// run(image, area, description, counters, site, lookUp): the records of one hit, end to end.
// lookUp(address, query) gives the bytes of a vm::SymbolAnswer.
Napi::Value run(const Napi::CallbackInfo& info) {
  static const auto scratch = std::make_unique<vm::Scratch>();
  const vm::Program program(info[0].As<Napi::Uint8Array>().Data());
  area::Area shared(info[1].As<Napi::Uint8Array>().Data(), info[2].As<Napi::BigUint64Array>().Data());
  area::Memory data(shared, program, area::Memory::Role::Reader);
  auto* placeCounters = reinterpret_cast<vm::Counters*>(info[3].As<Napi::BigUint64Array>().Data());
  const vm::Site& site = program.sites[info[4].As<Napi::Number>().Uint32Value()];
  vm::Variables variables{};
  OwnProcess host(info[5].As<Napi::Function>());
  vm::reachSite({program, variables, placeCounters, *scratch, &data}, site, host);
  return Napi::Buffer<char>::Copy(info.Env(), host.records.data(), host.records.size());
}

Napi::Object initialize(Napi::Env env, Napi::Object exports) {
  exports.Set("run", Napi::Function::New(env, run));
  exports.Set("serve", Napi::Function::New(env, ServedHost::serve));
  return exports;
}

}  // namespace

NODE_API_MODULE(host, initialize)
