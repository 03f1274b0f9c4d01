#include "thread_host.h"

#include <sys/uio.h>

#include <cstring>
#include <ctime>
#include <sstream>

#include "../inject/failing.h"
#include "../inject/rseq.h"
#include "snapshot.h"
#include "stacks.h"

namespace {

constexpr uint64_t kUserAddressEnd = (uint64_t{1} << 47) - kPageSize;

// Where the file with this inode number would start, by its lowest or its highest executable mapping; or 0.
uint64_t originOfCode(pid_t task, uint32_t inode, bool byHighest) {
  uint64_t origin = 0;
  for (const auto& mapping : procfs::mappings(task)) {
    if (!mapping.executable || static_cast<uint32_t>(mapping.file.inode) != inode) continue;
    if (origin == 0 || byHighest) origin = mapping.start - mapping.offset;
  }
  return origin;
}

enum Tag : uint8_t { kValid, kZero, kSpecial, kEmpty };

// FXSAVE keeps one bit for each x87 register. The other is found from its value.
uint16_t longTags(const user_fpregs_struct& floats) {
  const unsigned top = floats.swd >> 11 & 7;
  unsigned tags = 0;
  for (unsigned physical = 0; physical < 8; physical++) {
    const auto* value = reinterpret_cast<const uint8_t*>(floats.st_space) + size_t{16} * ((physical - top) & 7);
    const uint64_t significand = vm::loadBytes(value, 8);
    const uint64_t exponent = vm::loadBytes(value + 8, 2) & 0x7fff;
    Tag tag = exponent == 0 || exponent == 0x7fff || significand >> 63 == 0 ? kSpecial : kValid;
    if (exponent == 0 && significand == 0) tag = kZero;
    if ((floats.ftw >> physical & 1) == 0) tag = kEmpty;
    tags |= static_cast<unsigned>(tag) << (2 * physical);
  }
  return tags;
}

uint16_t shortTags(unsigned tags) {
  unsigned inUse = 0;
  for (unsigned physical = 0; physical < 8; physical++) {
    if ((tags >> (2 * physical) & 3) != kEmpty) inUse |= 1U << physical;
  }
  return inUse;
}

iovec remote(uint64_t address, size_t length) {
  return {reinterpret_cast<void*>(address), length};
}

// With SSE2, gcc and clang have a 32-bit static function return in xmm0. The x87 stack is then empty.
template <typename Number>
vm::Wide roundedTop(const user_fpregs_struct& floats) {
  vm::Wide bits = 0;
  const bool isEmpty = (floats.ftw >> (floats.swd >> 11 & 7) & 1) == 0;
  if (isEmpty) {
    memcpy(&bits, floats.xmm_space, sizeof(Number));
    return bits;
  }
  long double top = 0;
  memcpy(&top, floats.st_space, sizeof top);
  const auto rounded = static_cast<Number>(top);
  memcpy(&bits, &rounded, sizeof rounded);
  return bits;
}

}  // namespace

user_fpregs_struct& ThreadHost::floats() {
  if (!floats_) floats_ = thread_.get<user_fpregs_struct>(PTRACE_GETFPREGS);
  return *floats_;
}

uint8_t* ThreadHost::locate(vm::Register which) {
  void* bank = which.bank == vm::Bank::Float ? static_cast<void*>(&floats()) : &registers_;
  return static_cast<uint8_t*>(bank) + which.offset;
}

vm::Wide ThreadHost::readRegister(vm::Register which) {
  if (which.bank == vm::Bank::Tags) return longTags(floats());
  if (which.bank == vm::Bank::Rounded) {
    return which.bytes == sizeof(float) ? roundedTop<float>(floats()) : roundedTop<double>(floats());
  }
  const bool isGsBase = which.bank == vm::Bank::Segment && which.offset == vm::kGsBase.offset;
  if (isGsBase && agent::isTag(registers_.gs_base)) return 0;
  vm::Wide value = 0;
  memcpy(&value, locate(which), which.bytes);
  return value;
}

bool ThreadHost::writeRegister(vm::Register which, vm::Wide value) {
  if (which.bank == vm::Bank::Segment && !thread_.poke(which.offset, static_cast<uint64_t>(value))) return false;
  if (which.bank == vm::Bank::General || which.bank == vm::Bank::Segment) {
    memcpy(locate(which), &value, sizeof(uint64_t));
    return true;
  }
  if (which.bank == vm::Bank::Tags) {
    floats().ftw = shortTags(static_cast<unsigned>(value));
  } else {
    memcpy(locate(which), &value, which.bytes);
  }
  // The processor would fault on a reserved bit.
  floats().mxcsr &= floats().mxcr_mask;
  thread_.request(PTRACE_SETFPREGS, 0, &floats());
  return true;
}

// Unlike /proc/PID/mem these calls respect the pages' protection, but a process that is not dumpable refuses them.
size_t ThreadHost::read(uint64_t address, void* into, size_t length) {
  const iovec here{into, length};
  const iovec there = remote(address, length);
  const ssize_t count = process_vm_readv(thread_.tid(), &here, 1, &there, 1, 0);
  if (count >= 0) return count;
  return errno == EFAULT ? 0 : thread_.space().read(address, into, length);
}

bool ThreadHost::write(uint64_t address, const void* from, size_t length) {
  const uint64_t last = address + length - 1;
  if (pageOf(address) != pageOf(last) && !isWritable(last)) return false;
  const iovec here{const_cast<void*>(from), length};
  const iovec there = remote(address, length);
  return process_vm_writev(thread_.tid(), &here, 1, &there, 1, 0) == static_cast<ssize_t>(length);
}

bool ThreadHost::isWritable(uint64_t address) {
  const procfs::Mappings mappings = procfs::mappings(thread_.tid());
  const procfs::Mapping* mapping = procfs::mappingAt(mappings, address);
  return mapping != nullptr && mapping->writable;
}

uint32_t ThreadHost::cpu() {
  if (const std::optional<uint32_t> number = rseqCpuOf(thread_)) return *number;
  return strtoul(procfs::statField(thread_.tid(), 39).c_str(), nullptr, 10);
}

uint64_t ThreadHost::fact(vm::Fact which) {
  switch (which) {
    case vm::Fact::Pid:
      return thread_.process->pid;
    case vm::Fact::Tid:
      return thread_.tid();
    case vm::Fact::Uid:
      return procfs::statusNumber(thread_.tid(), "Uid");
    case vm::Fact::Cpu:
      return cpu();
    case vm::Fact::LoadBias:
      return bias_;
    case vm::Fact::FsBase:
      return registers_.fs_base;
    case vm::Fact::Time:
      break;
  }
  timespec now{};
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * uint64_t{1'000'000'000} + now.tv_nsec;
}

void ThreadHost::name(uint8_t (&into)[vm::kNameBytes]) {
  std::string padded = procfs::nameOf(thread_.tid());
  padded.resize(sizeof into);
  padded.copy(reinterpret_cast<char*>(into), sizeof into);
}

void ThreadHost::emit(const vm::Record& record) {
  RecordHeader header{};
  header.load = unit_;
  header.place = record.place;
  header.major = record.major;
  header.minor = record.minor;
  header.kind = record.kind;
  header.facility = record.facility;
  header.length = record.length;
  header.cpu = cpu();
  header.pid = thread_.process->pid;
  header.tid = thread_.tid();
  header.ip = registers_.rip;
  header.sp = registers_.rsp;
  header.time = fact(vm::Fact::Time);
  header.cs = registers_.cs;
  header.ss = registers_.ss;
  if (session_.plan().logsUid) header.uid = fact(vm::Fact::Uid);
  if (session_.plan().logsName) procfs::nameOf(thread_.tid()).copy(header.name, sizeof header.name);
  const vm::Program& program = session_.context(unit_).program;
  std::string snapshot;
  if (record.backtraceEnd != 0) {
    header.kind = vm::RecordKind::Snapshot;
    snapshot = takeSnapshot(*this, registers_, record.backtraceEnd - vm::kPlaceholderBytes, program.settings.logMax);
  }
  if (program.places[record.place].inRing != 0) return recorders_.keep(header, std::move(snapshot), record.data);
  session_.emit(header, snapshot, record.data);
}

uint64_t ThreadHost::returnAddress() {
  uint64_t address = 0;
  read(registers_.rsp, &address, is64Bit(registers_) ? 8 : 4);
  return address;
}

const AgentMapping* ThreadHost::agentMapping() const {
  const std::optional<AgentMapping>& agentMapping = thread_.space().agentMapping;
  return agentMapping && thread_.block != 0 ? &*agentMapping : nullptr;
}

template <typename Change>
void ThreadHost::changeBucket(const AgentMapping& agentMapping, uint32_t place, Change change) {
  const agent::FrameKey key{registers_.rsp, static_cast<uint32_t>(numberOf(place)),
                            agentMapping.generationOf(thread_.block)};
  const uint64_t address = agentMapping.bucketAddress(thread_.block, key);
  auto bucket = thread_.space().load<agent::FrameBucket>(address);
  change(bucket, key);
  thread_.space().store(address, bucket);
}

std::optional<Goroutines::Owner> ThreadHost::goroutineOf(uint32_t place) const {
  if (placeOf(place).isOnGoroutine == 0) return std::nullopt;
  return Goroutines::Owner{numberOf(place), registers_.r14};
}

void ThreadHost::keepFrame(uint32_t place, const vm::Saved& saved) {
  if (const auto owner = goroutineOf(place)) {
    thread_.space().goroutines.keepFrame(*owner, stackPosition(place), {saved, returnAddress()});
  } else if (const AgentMapping* mapping = agentMapping()) {
    changeBucket(*mapping, place, [&](auto& bucket, const auto& key) { bucket.keep(key, returnAddress(), saved); });
  } else {
    thread_.frames[{numberOf(place), registers_.rsp}] = {saved, returnAddress()};
  }
}

bool ThreadHost::takeFrame(uint32_t place, vm::Saved& saved) {
  if (const auto owner = goroutineOf(place)) {
    return thread_.space().goroutines.takeFrame(*owner, stackPosition(place), returnAddress(), saved);
  }
  bool isFound = false;
  if (const auto frame = thread_.frames.extract({numberOf(place), registers_.rsp})) {
    saved = frame.mapped().saved;
    isFound = frame.mapped().returnAddress == returnAddress();
  } else if (const AgentMapping* mapping = agentMapping()) {
    changeBucket(*mapping, place,
                 [&](auto& bucket, const auto& key) { isFound = bucket.take(key, returnAddress(), saved); });
  }
  return isFound;
}

vm::Scope ThreadHost::scope(uint32_t place) {
  if (const auto owner = goroutineOf(place)) return thread_.space().goroutines.scope(*owner);
  const AgentMapping* mapping = agentMapping();
  if (mapping == nullptr) return thread_.scopes[numberOf(place)];
  return thread_.space().load<vm::Scope>(mapping->scopeAddress(thread_.block, numberOf(place)));
}

void ThreadHost::setScope(uint32_t place, const vm::Scope& scope) {
  if (const auto owner = goroutineOf(place)) {
    thread_.space().goroutines.setScope(*owner, scope);
  } else if (const AgentMapping* mapping = agentMapping()) {
    thread_.space().store(mapping->scopeAddress(thread_.block, numberOf(place)), scope);
  } else {
    thread_.scopes[numberOf(place)] = scope;
  }
}

void ThreadHost::finishFlush() {
  const agent::Recorder& recorder = session_.recorder(unit_);
  if (recorder.slotCount != 0 && recorder.isFrozen()) flushRecorder();
}

bool ThreadHost::watch(uint32_t place, uint64_t address) {
  if (address >= kUserAddressEnd) return false;
  const std::vector<Watch>& watches = session_.plan().watches;
  for (size_t i = 0; i < watches.size(); i++) {
    const agent::SiteId id = watches[i].sites[0];
    if (id.unit == unit_ && session_.siteOf(id).place == place) thread_.space().armedAddresses.at(i) = address;
  }
  return true;
}

uint64_t ThreadHost::processFact(uint64_t number) {
  constexpr uint64_t kLowestCode = 2;
  constexpr uint64_t kHighestCode = 3;
  if (const uint64_t which = number >> 32; which == kLowestCode || which == kHighestCode) {
    return originOfCode(thread_.tid(), static_cast<uint32_t>(number), which == kHighestCode);
  }
  // The parent, the group, the session, and the bounds of the arguments and of the environment.
  constexpr std::array kStatFields{4, 5, 6, 48, 49, 50, 51};
  if (number < kStatFields.size()) {
    return strtoull(procfs::statField(thread_.tid(), kStatFields.at(number)).c_str(), nullptr, 10);
  }
  const auto idsOf = [&](const char* key) {
    std::array<uint64_t, 2> realAndEffective{};
    std::istringstream(procfs::statusField(thread_.tid(), key)) >> realAndEffective[0] >> realAndEffective[1];
    return realAndEffective;
  };
  const std::array ids{idsOf("Uid")[1], idsOf("Gid")[0], idsOf("Gid")[1]};
  return number - kStatFields.size() < ids.size() ? ids.at(number - kStatFields.size()) : 0;
}

bool ThreadHost::setErrno(uint32_t value) {
  const uint64_t address = findErrno(session_, thread_);
  return address != 0 && write(address, &value, sizeof value);
}

uint32_t ThreadHost::userStack(uint64_t* into, uint32_t most, bool isAtCall) {
  return unwindStopped(session_, thread_, *this, registers_, into, most, isAtCall);
}

int64_t ThreadHost::symbol(uint64_t address, uint64_t query, uint8_t* string) {
  return lookUpSymbol(session_, thread_, *this, address, query, string);
}
