#include "agent_requests.h"

#include <cstring>

#include "../control/debug_registers.h"
#include "../target/position.h"
#include "stacks.h"
#include "thread_host.h"

using agent::Request;
using agent::Service;

namespace {

uint64_t requestAddress(const Thread& thread) {
  return thread.space().agentMapping.value().addressOf(thread.block) + offsetof(agent::BlockHead, request);
}

// The requests that stand for a method of vm::Host. Their arguments are checked here.
class HostRequests {
 public:
  HostRequests(const Thread& thread, ThreadHost& host, const vm::Settings& settings)
      : thread_(thread), host_(host), settings_(settings) {}

  vm::Wide answer(const Request& request) {
    const auto [first, second, third] = std::tie(request.first, request.second, request.third);
    switch (request.service) {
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
      case Service::Symbol:
        return symbol(first, second, third);
      default:
        return 0;
    }
  }

 private:
  bool isInOwnBlock(uint64_t address, uint64_t length) const {
    return thread_.space().agentMapping.value().isInBlock(thread_.block, address, length);
  }

  vm::Wide readRegister(vm::Register which) {
    const size_t bankSize = which.bank == vm::Bank::Float ? sizeof(user_fpregs_struct) : sizeof(Registers);
    return which.bytes <= sizeof(vm::Wide) && which.offset + which.bytes <= bankSize ? host_.readRegister(which) : 0;
  }

  bool read(uint64_t address, uint64_t into, uint64_t length) {
    std::array<uint8_t, kPageSize> bytes;
    return length <= bytes.size() && isInOwnBlock(into, length) &&
           host_.read(address, bytes.data(), length) == length && thread_.space().write(into, bytes.data(), length);
  }

  bool write(uint64_t address, uint64_t from, uint64_t length) {
    const auto value = thread_.space().load<uint64_t>(from);
    return length - 1 < sizeof value && host_.write(address, &value, length);
  }

  bool name(uint64_t into) {
    uint8_t bytes[vm::kNameBytes];
    host_.name(bytes);
    return isInOwnBlock(into, sizeof bytes) && thread_.space().store(into, bytes);
  }

  bool symbol(uint64_t address, uint64_t query, uint64_t into) {
    vm::SymbolAnswer found{0, sizeof found.text - 1, {}};
    if (!isInOwnBlock(into, sizeof found)) return false;
    found.extent = host_.symbol(address, query, reinterpret_cast<uint8_t*>(&found) + offsetof(vm::SymbolAnswer, length));
    return thread_.space().write(into, &found, offsetof(vm::SymbolAnswer, text) + found.length);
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

void AgentRequests::startListening() {
  doorbell_ = std::make_unique<Doorbell>(session_.sharedMemory().doorbell, retirement_.hasJumpsLeft());
}

std::optional<Event> AgentRequests::awaitEventOrDoorbell(Deadline deadline) const {
  return doorbell_ ? awaitAnyEvent(deadline, doorbell_->hasRung) : awaitAnyEvent(deadline);
}

void AgentRequests::checkDoorbell() {
  if (!doorbell_ || !doorbell_->hasRung.exchange(false)) return;
  interruptCallers();
  retirement_.retry();
}

// Any target can set a mark in the shared memory, and stopping a thread can cut its call short. So the request in the
// thread's own memory is checked too.
void AgentRequests::interruptCallers() {
  for (const auto& [tid, thread] : threads_) {
    const std::optional<AgentMapping>& agentMapping = thread->space().agentMapping;
    if (!agentMapping || thread->block == 0) continue;
    uint32_t& mark = session_.sharedMemory().writer(threads_.identityOf(*thread).writer).isAsking;
    if (__atomic_load_n(&mark, __ATOMIC_RELAXED) == 0) continue;
    if (thread->space().load<Request>(requestAddress(*thread)).isPending != 0) {
      thread->hasRung = true;
      thread->interrupt();
    }
    __atomic_store_n(&mark, 0, __ATOMIC_RELAXED);
  }
}

void AgentRequests::serve(Thread& thread, Registers& registers) {
  thread.hasRung = false;
  if (thread.block == 0 || stageOf(thread, registers) != Stage::Handling) return;
  auto request = thread.space().load<Request>(requestAddress(thread));
  if (request.isPending == 0) return;
  const vm::Wide given = request.unit < session_.plan().units.size() ? answer(request, thread, registers) : 0;
  memcpy(request.answer, &given, sizeof given);
  request.isPending = 0;
  thread.space().store(requestAddress(thread), request);
}

vm::Wide AgentRequests::answer(const Request& request, Thread& thread, Registers& registers) {
  Registers atProbe = thread.space().agentMapping.value().atProbe(thread.block, registers);
  if (request.service == Service::Retired) {
    retirement_.takeOut(&thread);
    return 0;
  }
  if (request.service == Service::RunLockHolder) {
    onLockWait(static_cast<pid_t>(request.first), thread.tid());
    return 0;
  }
  if (request.service == Service::Signal) {
    Handlers::signal(thread, request.first);
    return 0;
  }
  if (request.service == Service::Stack) {
    return answerStackRequest(session_, thread, request.first, request.second);
  }
  if (request.service == Service::Facility) {
    const auto facility = static_cast<vm::Facility>(request.first);
    handlers_.delay(thread, request.second);
    if (facility == vm::Facility::None) {
      registers = outsideAgent(thread, registers);
      markBlockIdle(thread);
    }
    if (!session_.plan().mayUse(facility)) return 0;
    handlers_.useFacility(facility, thread, atProbe);
    if (facility == vm::Facility::CoreDump) return 0;
    markBlockIdle(thread);
    registers = atProbe;
    return 0;
  }
  // Finding errno takes single steps.
  if (request.service == Service::SetErrno && thread.errnoAddress == 0) slowPath_.prepareForTraps(thread);
  ThreadHost host(session_, recorders_, thread, atProbe, 0, request.unit);
  const vm::Wide given = HostRequests(thread, host, session_.context(request.unit).program.settings).answer(request);
  if (request.service == Service::Watch) spreadWatchpoints(session_, threads_, thread);
  return given;
}
