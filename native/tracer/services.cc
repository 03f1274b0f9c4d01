// What an agent asks of the tracer. The target can forge a request, so nothing in one is taken on trust.
#include "stacks.h"
#include "thread_host.h"
#include "tracer.h"

using agent::Service;

namespace {

struct Request {
  explicit Request(const Registers& registers)
      : service(static_cast<Service>(registers.rdi)),
        unit(registers.rsi),
        first(registers.rdx),
        second(registers.rcx),
        third(registers.r8) {}

  Service service;
  uint64_t unit;
  uint64_t first;
  uint64_t second;
  uint64_t third;
};

class Clerk {
 public:
  Clerk(const Thread& thread, ThreadHost& host, const vm::Settings& settings)
      : thread_(thread), host_(host), settings_(settings) {}

  vm::Wide answer(const Request& request) {
    const auto [service, unit, first, second, third] = request;
    switch (service) {
      case Service::ReadRegister:
        return readRegister({static_cast<uint16_t>(first), static_cast<uint8_t>(second), static_cast<vm::Bank>(third)});
      case Service::Read:
        return read(first, second, third);
      case Service::Write:
        return write(first, second, third);
      case Service::IsWritable:
        return host_.isWritable(first);
      case Service::Fact:
        return host_.fact(static_cast<vm::Fact>(first));
      case Service::ProcessFact:
        return host_.processFact(first);
      case Service::Name:
        return name(first);
      case Service::Emit:
        return emit(first);
      case Service::Flush:
        host_.finishFlush();
        return 0;
      case Service::Watch:
        return host_.watch(first, second);
      case Service::SetErrno:
        return host_.setErrno(first);
      default:
        return 0;
    }
  }

 private:
  bool isAgents(uint64_t address, uint64_t length) const {
    return thread_.space().residence.value().isInBlock(thread_.block, address, length);
  }

  vm::Wide readRegister(vm::Register which) {
    const size_t bankSize = which.bank == vm::Bank::Float ? sizeof(user_fpregs_struct) : sizeof(Registers);
    return which.bytes <= sizeof(vm::Wide) && which.offset + which.bytes <= bankSize ? host_.readRegister(which) : 0;
  }

  bool read(uint64_t address, uint64_t into, uint64_t length) {
    std::array<uint8_t, kPageSize> bytes;
    return length <= bytes.size() && isAgents(into, length) && host_.read(address, bytes.data(), length) == length &&
           thread_.space().write(into, bytes.data(), length);
  }

  bool write(uint64_t address, uint64_t from, uint64_t length) {
    const auto value = thread_.space().load<uint64_t>(from);
    return length - 1 < sizeof value && host_.write(address, &value, length);
  }

  bool name(uint64_t into) {
    uint8_t bytes[vm::kNameBytes];
    host_.name(bytes);
    return isAgents(into, sizeof bytes) && thread_.space().store(into, bytes);
  }

  bool emit(uint64_t address) {
    auto record = thread_.space().load<vm::Record>(address);
    const bool isLog = record.kind == vm::RecordKind::Log;
    const bool hasBacktrace = record.backtraceEnd != 0;
    if (record.place >= settings_.placeCount ||
        (!isLog && (record.kind != vm::RecordKind::StackTrace || hasBacktrace)) ||
        record.length > (isLog ? settings_.logMax : settings_.exLogMax) ||
        (hasBacktrace && record.backtraceEnd < vm::kPlaceholderBytes)) {
      return false;
    }
    std::vector<uint8_t> data(record.length + 1);
    thread_.space().read(reinterpret_cast<uint64_t>(record.data), data.data(), record.length);
    record.data = data.data();
    host_.emit(record);
    return true;
  }

  const Thread& thread_;
  ThreadHost& host_;
  const vm::Settings& settings_;
};

}  // namespace

// The thread is at the agent's trap. `registers` become those with which it goes on.
void Tracer::serve(Thread& thread, Registers& registers) {
  const Request request(registers);
  registers.rip++;
  if (thread.block == 0 || request.unit >= session_.plan().units.size()) return;
  Registers atProbe = thread.space().residence.value().atProbe(thread.block, registers);
  if (request.service == Service::Retired) return retire(thread);
  if (request.service == Service::Stack) {
    registers.rax = answerStackRequest(session_, thread, request.first, request.second, request.third);
    return;
  }
  if (request.service == Service::Facility) {
    const auto facility = static_cast<vm::Facility>(request.first);
    if (!session_.plan().mayUse(facility)) return;
    useFacility(facility, thread, atProbe);
    if (facility == vm::Facility::CoreDump) return;
    freeBlock(thread);
    registers = atProbe;
    return;
  }
  ThreadHost host(session_, flight_, thread, atProbe, 0, request.unit);
  const vm::Wide answer = Clerk(thread, host, session_.context(request.unit).program.settings).answer(request);
  registers.rax = static_cast<uint64_t>(answer);
  registers.rdx = static_cast<uint64_t>(answer >> 64);
  if (request.service == Service::Watch) spreadWatchpoints(thread);
}
