#include "stacks.h"

#include <cstring>
#include <set>

#include "../../vm/unwind_rules.h"
#include "frame_tables.h"
#include "snapshot.h"
#include "symbol_server.h"

namespace {

// What is known of the code of one address space.
struct SpaceCode {
  // Only for the stacks that the tracer unwinds itself.
  std::unique_ptr<vm::UnwindCache> cache;
  std::unique_ptr<vm::SymbolCache> symbols;
  uint64_t epoch = 0;
  // The start, offset and inode of each mapping that the command has been told of.
  std::set<std::array<uint64_t, 3>> told;
};

SpaceCode& codeOf(const Thread& thread) {
  static std::map<std::weak_ptr<Space>, SpaceCode, std::owner_less<>> spaces;
  const std::shared_ptr<Space>& space = thread.process->space;
  if (!spaces.contains(space)) std::erase_if(spaces, [](const auto& entry) { return entry.first.expired(); });
  return spaces[space];
}

vm::UnwindCache& cacheOf(const Thread& thread) {
  SpaceCode& code = codeOf(thread);
  if (!code.cache) code.cache = std::make_unique<vm::UnwindCache>();
  return *code.cache;
}

std::string textOf(const Thread& thread, const procfs::Mapping& mapping) {
  return describeMapping(thread.tid(), mapping, [&](uint64_t start, uint64_t end) {
    const std::vector<char> bytes = thread.space().loadAll<char>(start, end - start);
    return std::string(bytes.begin(), bytes.end());
  });
}

// src/output/backtrace/mapped-code.ts reads this, to name addresses after the process has gone.
void tellCommand(const Session& session, const Thread& thread, const procfs::Mapping& mapping) {
  if (!codeOf(thread).told.insert({mapping.start, mapping.offset, mapping.file.inode}).second) return;
  const std::string described = textOf(thread, mapping);
  const std::array<int32_t, 2> head{static_cast<int32_t>(described.size()), thread.process->pid};
  session.noteCode(std::string(reinterpret_cast<const char*>(head.data()), sizeof head) + described);
}

vm::CodeObject objectAt(const Session& session, const Thread& thread, uint64_t address) {
  const procfs::Mappings mappings = procfs::mappings(thread.tid());
  const procfs::Mapping* mapping = procfs::mappingAt(mappings, address);
  if (mapping == nullptr || !mapping->executable) {
    // Garbage in a frame may differ at each hit, so the answer covers its whole mapping.
    const uint64_t start = mapping != nullptr ? mapping->start : pageOf(address);
    const uint64_t end = mapping != nullptr ? mapping->end : start + kPageSize;
    return {start, end, 0, 0, 0, 0, vm::CodeKind::NotCode, false, 0, 0};
  }
  const vm::CodeObject object = describeCode(thread.tid(), thread.space(), mappings, *mapping, address);
  if (object.kind != vm::CodeKind::Generated) tellCommand(session, thread, *mapping);
  return object;
}

// The stack of a stopped thread. It is read a page at a time, since each read is a system call.
class StoppedStack : public vm::StackSource {
 public:
  StoppedStack(const Session& session, const Thread& thread, vm::Host& host)
      : session_(session), thread_(thread), host_(host) {}

  Word load(uint64_t address, uint32_t bytes) override {
    uint64_t value = 0;
    auto* into = reinterpret_cast<uint8_t*>(&value);
    const bool isInOnePage = pageOf(address) == pageOf(address + bytes - 1);
    const bool isValid = isInOnePage ? read(address, into, bytes) : host_.read(address, into, bytes) == bytes;
    return {value, isValid};
  }

  bool read(uint64_t address, uint8_t* into, size_t length) override {
    const auto [entry, isNew] = pages_.try_emplace(pageOf(address), kPageSize);
    std::vector<uint8_t>& page = entry->second;
    if (isNew) page.resize(host_.read(pageOf(address), page.data(), kPageSize));
    const bool isReadable = page.size() == kPageSize;
    if (isReadable) memcpy(into, &page[address % kPageSize], length);
    if (pages_.size() > kMostPages) pages_.clear();
    return isReadable;
  }

  bool describe(uint64_t address, vm::CodeObject& object) override {
    object = objectAt(session_, thread_, address);
    return true;
  }

 private:
  static constexpr size_t kMostPages = 256;

  const Session& session_;
  const Thread& thread_;
  vm::Host& host_;
  std::map<uint64_t, std::vector<uint8_t>> pages_;
};

// The thread has changed its stack since the sample, so a frame that is not in the copy cannot be followed.
class SampledStack final : public StoppedStack {
 public:
  SampledStack(const Session& session, const Thread& thread, vm::Host& host, const Sample& sample)
      : StoppedStack(session, thread, host), sample_(sample), cache_(cacheOf(thread)) {}

  Word load(uint64_t address, uint32_t bytes) override {
    const uint64_t offset = address - sample_.stackAt;
    if (offset < sample_.stack.size() && offset + bytes <= sample_.stack.size())
      return {vm::loadBytes(&sample_.stack[offset], bytes), 1};
    // In an epilogue, the rules still place a popped register on the stack. Callers need only the frame pointer.
    if (-offset <= agent::kRedZone && !sample_.stack.empty()) return {sample_.registers.rbp, 1};
    const auto isItsStamp = [&](const vm::UnwindCache::Known& known) { return known.object.stampAt == address; };
    return std::ranges::any_of(cache_.objects, isItsStamp) ? StoppedStack::load(address, bytes) : Word{};
  }

 private:
  const Sample& sample_;
  const vm::UnwindCache& cache_;
};

uint32_t unwind(vm::StackSource& source, const Thread& thread, const Registers& registers, uint64_t* into,
                uint32_t most, bool isAtCall) {
  // The tracer does not see code being unmapped, so each stack has an epoch of its own.
  const vm::StackRequest request{reinterpret_cast<const uint64_t*>(&registers), is64Bit(registers) ? 8U : 4U, isAtCall,
                                 ++codeOf(thread).epoch};
  return vm::unwind(source, cacheOf(thread), request, into, most);
}

// The private mapping of a file that may hold the address, or the vDSO. The end of `.bss` is an anonymous mapping just
// above its file's data.
const procfs::Mapping* fileMappingAt(const procfs::Mappings& mappings, uint64_t address) {
  const procfs::Mapping* mapping = procfs::mappingAt(mappings, address);
  if (mapping != nullptr && mapping->file.inode == 0 && mapping->name != "[vdso]") {
    mapping = procfs::mappingAt(mappings, mapping->start - 1);
    if (mapping != nullptr && (mapping->file.inode == 0 || !mapping->writable)) return nullptr;
  }
  return mapping != nullptr && !mapping->shared ? mapping : nullptr;
}

void fetchSymbol(const Session& session, const Thread& thread, uint64_t address, uint64_t query,
                 vm::SymbolAnswer& answer) {
  const SymbolQuestion question{address, query, static_cast<uint64_t>(thread.tid())};
  if ((query & vm::kUserQuery) == 0) return askSymbolServer(session.symbolServer(), question, {}, answer);
  const procfs::Mappings mappings = procfs::mappings(thread.tid());
  if (const procfs::Mapping* mapping = fileMappingAt(mappings, address)) {
    tellCommand(session, thread, *mapping);
    askSymbolServer(session.symbolServer(), question, textOf(thread, *mapping), answer);
  } else if (!mappings.empty()) {
    answer.extent = vm::kInNoFile;
  }
}

}  // namespace

int64_t lookUpSymbol(const Session& session, const Thread& thread, vm::Host& host, uint64_t address, uint64_t query,
                     uint8_t* string) {
  SpaceCode& code = codeOf(thread);
  if (!code.symbols) code.symbols = std::make_unique<vm::SymbolCache>();
  StoppedStack source(session, thread, host);
  vm::RuleFinder mappings(source, cacheOf(thread), {nullptr, vm::kWord, false, ++code.epoch});
  return code.symbols->lookUp(mappings.symbolKeyOf(address, query), string,
                              [&](vm::SymbolAnswer& answer) { fetchSymbol(session, thread, address, query, answer); });
}

uint64_t answerStackRequest(const Session& session, Thread& thread, uint64_t address, uint64_t into) {
  const std::optional<AgentMapping>& agentMapping = thread.space().agentMapping;
  return agentMapping && agentMapping->isInBlock(thread.block, into, sizeof(vm::CodeObject)) &&
         thread.space().store(into, objectAt(session, thread, address));
}

uint32_t unwindStopped(const Session& session, const Thread& thread, vm::Host& host, const Registers& registers,
                       uint64_t* into, uint32_t most, bool isAtCall) {
  StoppedStack source(session, thread, host);
  return unwind(source, thread, registers, into, most, isAtCall);
}

uint32_t unwindSample(const Session& session, const Thread& thread, vm::Host& host, const Sample& sample,
                      uint64_t* into, uint32_t most) {
  if (sample.registers.rip == 0) {
    *into = vm::kLostFrames;
    return 1;
  }
  SampledStack source(session, thread, host, sample);
  return unwind(source, thread, sample.registers, into, most, false);
}
