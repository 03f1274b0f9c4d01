#include "session.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include <algorithm>
#include <cstring>
#include <stdexcept>

#include "descriptor.h"
#include "image_reader.h"

namespace {

vm::Scratch scratch;

Slot readSlot(ImageReader& image) {
  return {image.bytes(), image.list([&] { return Slot::Distance{image.word(), image.word(), image.word()}; }),
          image.list([&] { return Slot::Pointer{image.word(), image.word()}; }),
          image.list([&] { return Slot::Point{image.word(), image.word(), image.word()}; })};
}

}  // namespace

Session::Session(int firstDescriptor) : socket_(firstDescriptor + 1) {
  const Descriptor memory(firstDescriptor);
  const Descriptor file(firstDescriptor + 2);
  fcntl(socket_, F_SETFD, FD_CLOEXEC);
  void* mapped = mmap(nullptr, lseek(memory.get(), 0, SEEK_END), PROT_READ | PROT_WRITE, MAP_SHARED, memory.get(), 0);
  if (mapped == MAP_FAILED) throw std::runtime_error("the memory that it shares with the command cannot be mapped");
  control_ = static_cast<Control*>(mapped);
  module = procfs::mappedIdOf(file.get());
  readPlan();
  if (context_->program.settings.areaSize != 0) mapDataArea(firstDescriptor + 3);
}

void Session::mapDataArea(int descriptor) {
  const Descriptor memory(descriptor);
  const vm::Program& program = context_->program;
  void* mapped = mmap(nullptr, program.settings.areaSize, PROT_READ | PROT_WRITE, MAP_SHARED, memory.get(), 0);
  if (mapped == MAP_FAILED) throw std::runtime_error("the program's variables cannot be mapped");
  context_->data = &data_.emplace(mapped, program);
}

void Session::readPlan() {
  ImageReader image(at<void>(control_->planAt));
  const auto sites = [&] { return image.list([&] { return image.word(); }); };
  context_.emplace(vm::Context{vm::Program(image.bytes().data()), *at<vm::Variables>(control_->variablesAt),
                               at<vm::Tally>(control_->talliesAt), scratch});
  stopsOtherThreads = image.word() != 0;
  logsName = image.word() != 0;
  logsUid = image.word() != 0;
  segments = image.list([&] { return Segment{image.word(), image.word()}; });
  traps = image.list([&] {
    return Trap{image.word(), image.word(), image.bytes(), sites(), Stepping(image.word()), readSlot(image)};
  });
  semaphores = image.list([&] { return Semaphore{image.word(), image.word(), sites()}; });
  watches = image.list([&] { return Watch{image.word(), image.word(), sites()}; });
}

bool Session::anyIsLive(const SiteList& sites) const {
  return std::ranges::any_of(sites, [&](uint64_t site) { return context_->tallies[placeOf(site)].retired == 0; });
}

bool Session::anyIsRefused(const SiteList& sites) const {
  return std::ranges::any_of(sites, [&](uint64_t site) { return stateOf(site).refusal != 0; });
}

void Session::markApplied(const SiteList& sites) const {
  for (const uint64_t site : sites) stateOf(site).isApplied = 1;
}

void Session::refuse(const SiteList& sites, Refusal why) const {
  for (const uint64_t site : sites) {
    if (stateOf(site).refusal != 0) continue;
    stateOf(site).refusal = static_cast<uint64_t>(why);
    tell("refused", static_cast<int64_t>(placeOf(site)));
  }
}

void Session::emit(const RecordHeader& header, const std::string& snapshot, const uint8_t* data) const {
  const uint64_t size = control_->planAt - control_->ringAt;
  uint64_t head = control_->ringHead;
  const uint64_t needed = sizeof header + snapshot.size() + header.length;
  if (head - __atomic_load_n(&control_->ringTail, __ATOMIC_ACQUIRE) + needed > size) return;
  const auto append = [&](const void* from, uint64_t length) {
    const uint64_t beforeWrap = std::min(length, size - head % size);
    memcpy(at<uint8_t>(control_->ringAt + head % size), from, beforeWrap);
    memcpy(at<uint8_t>(control_->ringAt), static_cast<const uint8_t*>(from) + beforeWrap, length - beforeWrap);
    head += length;
  };
  append(&header, sizeof header);
  append(snapshot.data(), snapshot.size());
  append(data, header.length);
  __atomic_store_n(&control_->ringHead, head, __ATOMIC_RELEASE);
}

void Session::tell(const std::string& what, int64_t first, int64_t second) const {
  const std::string line = what + " " + std::to_string(first) + " " + std::to_string(second) + "\n";
  send(socket_, line.data(), line.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
}
