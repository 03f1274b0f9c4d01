#include "session.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cstring>
#include <stdexcept>
#include <system_error>

namespace {

vm::Scratch scratch;

uint64_t sizeOf(int descriptor) { return lseek(descriptor, 0, SEEK_END); }

// Also maps a private page just before the memory, for `claimSharedMemory`.
void* mapShared(int descriptor, uint64_t size) {
  constexpr int kProtection = PROT_READ | PROT_WRITE;
  void* mapped = mmap(nullptr, kPageSize + size, kProtection, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (mapped != MAP_FAILED) {
    mapped = mmap(static_cast<uint8_t*>(mapped) + kPageSize, size, kProtection, MAP_SHARED | MAP_FIXED, descriptor, 0);
  }
  if (mapped == MAP_FAILED) throw std::runtime_error("the memory that it shares with the command cannot be mapped");
  return mapped;
}

void* mapWhole(int descriptor) { return mapShared(descriptor, sizeOf(descriptor)); }

int keptFromCommand(int descriptor) {
  fcntl(descriptor, F_SETFD, FD_CLOEXEC);
  return descriptor;
}

}  // namespace

Session::Session(const std::function<int(int)>& descriptor)
    : control_(static_cast<Control*>(mapWhole(Descriptor(descriptor(0)).get()))),
      socket_(keptFromCommand(descriptor(1))),
      sharedMemoryFile_(keptFromCommand(descriptor(2))),
      sharedMemorySize_(sizeOf(sharedMemoryFile_.get())),
      sharedMemory_(static_cast<agent::SharedMemory*>(mapWhole(sharedMemoryFile_.get()))),
      plan_(at<void>(control_->planAt)),
      dataFile_(keptFromCommand(descriptor(3))) {
  if (!plan_->areaLayout.empty()) {
    const auto* layout = reinterpret_cast<const area::Layout*>(plan_->areaLayout.data());
    dataArea_ = std::make_unique<area::Area>(mapShared(dataFile_.get(), layout->mappedSize()), layout);
  }
  for (const Unit& unit : plan_->units) open(unit);
  for (Module& module : plan_->modules) {
    const int file = keptFromCommand(descriptor(4 + static_cast<int>(moduleFiles_.size())));
    module.file = moduleFiles_.emplace_back(file).id();
  }
  if (plan_->looksUpSymbols) {
    symbolServer_ = Descriptor(keptFromCommand(descriptor(4 + static_cast<int>(moduleFiles_.size()))));
  }
}

procfs::Mappings Session::mappingsOf(pid_t task) const {
  procfs::Mappings mappings = procfs::mappings(task);
  for (const ModuleFile& file : moduleFiles_) file.identify(task, mappings);
  return mappings;
}

void Session::open(const Unit& unit) {
  const vm::Program program = unit.program();
  const agent::Unit here =
      unit.locatedAt(reinterpret_cast<uint64_t>(sharedMemory_), reinterpret_cast<uint64_t>(unit.image.data()));
  auto data = program.settings.areaSize == 0
                  ? nullptr
                  : std::make_unique<area::Memory>(*dataArea_, program, area::Memory::Role::Hit);
  units_.push_back(
      {{program, *here.variables, here.placeCounters, scratch, data.get()}, here.recorder, std::move(data)});
}

void Session::releaseLocksOf(pid_t thread) const {
  if (dataArea_) dataArea_->releaseLocksOf(thread);
}

// We keep our own robust futex list, since the C library's would have its links in memory that the targets can write.
// Each entry is in the private page before its shared memory.
void Session::claimSharedMemory() const {
  static robust_list_head head{{&head.list}, kPageSize + offsetof(agent::SharedMemory, tracer), nullptr};
  auto* entry = reinterpret_cast<robust_list*>(reinterpret_cast<uint8_t*>(sharedMemory_) - kPageSize);
  entry->next = head.list.next;
  head.list.next = entry;
  sharedMemory_->tracer = getpid();
  if (syscall(SYS_set_robust_list, &head, sizeof head) != 0) {
    throw std::system_error(errno, std::generic_category(), "set_robust_list");
  }
}

bool Session::anyIsLive(const SiteList& sites) const {
  return std::ranges::any_of(sites, [&](agent::SiteId id) { return stateOf(id).isRetired == 0; });
}

bool Session::anyIsRefused(const SiteList& sites) const {
  return std::ranges::any_of(sites, [&](agent::SiteId id) { return stateOf(id).refusal != 0; });
}

void Session::markApplied(const SiteList& sites) const {
  for (const agent::SiteId id : sites) stateOf(id).isApplied = 1;
}

void Session::markJumped(const SiteList& sites) const {
  for (const agent::SiteId id : sites) stateOf(id).isApplied = stateOf(id).isJumped = 1;
}

void Session::markObstacle(const SiteList& sites, Obstacle why) const {
  for (const agent::SiteId id : sites) stateOf(id).obstacle = static_cast<uint64_t>(why);
}

void Session::refuse(const SiteList& sites, Refusal why) const {
  for (const agent::SiteId id : sites) {
    if (stateOf(id).refusal != 0) continue;
    stateOf(id).refusal = static_cast<uint64_t>(why);
    tell("refused", id.unit, static_cast<int64_t>(siteOf(id).place));
  }
}

bool Session::noteRetirements() const {
  bool isNews = false;
  for (uint32_t unit = 0; unit < units_.size(); unit++) {
    for (uint32_t place = 0; place < context(unit).program.settings.placeCount; place++) {
      const uint64_t how = __atomic_load_n(&context(unit).placeCounters[place].retired, __ATOMIC_RELAXED);
      if (how == 0 || stateOf(unit, place).isRetired != 0) continue;
      stateOf(unit, place).isRetired = 1;
      isNews = true;
      if ((how & vm::kTooFast) != 0) tell("too-fast", unit, place);
    }
  }
  return isNews;
}

// Before each record we write the position that the agents' ring has reached, so that the command can merge the two
// rings in order.
void Session::emit(const RecordHeader& header, const std::string& snapshot, const uint8_t* data) const {
  const uint64_t size = control_->planAt - control_->ringAt;
  const uint64_t after = __atomic_load_n(&sharedMemory_->head, __ATOMIC_RELAXED);
  uint64_t head = control_->ringHead;
  const uint64_t needed = sizeof after + sizeof header + snapshot.size() + header.length;
  if (head - __atomic_load_n(&control_->ringTail, __ATOMIC_ACQUIRE) + needed > size) return;
  const auto append = [&](const void* from, uint64_t length) {
    const uint64_t beforeWrap = std::min(length, size - head % size);
    memcpy(at<uint8_t>(control_->ringAt + head % size), from, beforeWrap);
    memcpy(at<uint8_t>(control_->ringAt), static_cast<const uint8_t*>(from) + beforeWrap, length - beforeWrap);
    head += length;
  };
  append(&after, sizeof after);
  append(&header, sizeof header);
  append(snapshot.data(), snapshot.size());
  append(data, header.length);
  __atomic_store_n(&control_->ringHead, head, __ATOMIC_RELEASE);
}

void Session::noteCode(const std::string& note) const {
  // A daemon empties the journal when it has read all of it.
  auto size = __atomic_load_n(&control_->journalSize, __ATOMIC_ACQUIRE);
  do {
    if (control_->journalAt + size + note.size() > control_->ringAt) return;
    note.copy(at<char>(control_->journalAt + size), note.size());
  } while (!__atomic_compare_exchange_n(&control_->journalSize, &size, size + note.size(), false, __ATOMIC_ACQ_REL,
                                        __ATOMIC_ACQUIRE));
}

void tellThrough(int socket, const std::string& what, int64_t first, int64_t second) {
  const std::string line = what + " " + std::to_string(first) + " " + std::to_string(second) + "\n";
  send(socket, line.data(), line.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
}
