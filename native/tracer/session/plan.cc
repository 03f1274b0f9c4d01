#include "plan.h"

#include "../patches/fallback_code.h"
#include "../patches/leftovers.h"
#include "image_reader.h"

namespace {

constexpr uint64_t kCodeAlignment = 16;

SiteList readSites(ImageReader& image) {
  return image.list([&] {
    return agent::SiteId{static_cast<uint32_t>(image.word()), static_cast<uint32_t>(image.word())};
  });
}

Trampoline readTrampoline(ImageReader& image) {
  return {image.bytes(), image.list([&] { return Trampoline::Distance{image.word(), image.word(), image.word()}; }),
          image.list([&] { return Trampoline::Pointer{image.word(), image.word()}; }),
          image.list([&] { return Trampoline::Position{image.word(), image.word(), image.word(), image.word()}; }),
          image.list([&] { return Trampoline::Call{image.word(), image.word()}; })};
}

std::string readText(ImageReader& image) {
  const std::span<const uint8_t> bytes = image.bytes();
  return {bytes.begin(), bytes.end()};
}

void layOutArea(Module& module) {
  module.agentAddressAt = sizeof(fallback::Table) + module.instructions.size() * sizeof(fallback::Row);
  uint64_t end = module.instructionAt(module.instructions.size());
  const auto place = [&](Trampoline& trampoline) {
    trampoline.offset = roundUp(end, kCodeAlignment);
    end = trampoline.offset + trampoline.code.size();
  };
  for (ProbedInstruction& instruction : module.instructions) place(instruction.trampoline);
  for (Jump& jump : module.jumps) place(jump.trampoline);
  for (ProbedInstruction& instruction : module.instructions) {
    instruction.lightAt = roundUp(end, kCodeAlignment);
    end = instruction.lightAt + instruction.lightCode.size();
  }
  end += leftovers::listSize(module.instructions.size() + module.jumps.size() + module.semaphores.size());
  module.areaSize = roundUp(end, kPageSize);
}

Module readModule(ImageReader& image) {
  Module module{{},
                image.word(),
                readText(image),
                image.word(),
                image.list([&] { return Segment{image.word(), image.word()}; }),
                image.list([&] {
                  return ProbedInstruction{image.word(),     image.word(),           image.bytes(),
                                           readSites(image), Stepping(image.word()), readTrampoline(image),
                                           image.bytes(),    image.word() != 0};
                }),
                image.list([&] {
                  return Jump{image.word(), image.word(), image.bytes(), image.word() != 0, readTrampoline(image)};
                }),
                image.list([&] { return Semaphore{image.word(), image.word(), readSites(image)}; })};
  layOutArea(module);
  return module;
}

}  // namespace

agent::Unit Unit::locatedAt(uint64_t sharedMemory, uint64_t imageAddress) const {
  return {program().movedTo(imageAddress),
          reinterpret_cast<vm::Variables*>(sharedMemory + variablesAt),
          reinterpret_cast<vm::Counters*>(sharedMemory + placeCountersAt),
          {reinterpret_cast<agent::Recorder::Head*>(sharedMemory + recorderAt), recorderSlots, recorderSlotBytes},
          firstPlace,
          ownCountsAt};
}

Plan::Plan(const void* bytes) {
  ImageReader image(bytes);
  for (bool* flag : {&stopsOtherThreads, &logsName, &logsUid, &logsTime, &waitsForRing, &hasFrames, &hasScopes,
                     &readsClock, &looksUpSymbols}) {
    *flag = image.word() != 0;
  }
  for (uint64_t* number : {&facilities, &placeCount, &ringAt, &ringSize}) *number = image.word();
  for (bool* flag : {&fillsRing, &givesWayToTracers}) *flag = image.word() != 0;
  counters = {image.word(), image.word(), image.word()};
  isAreaInTarget = image.word() != 0;
  areaLayout = image.bytes();
  units = image.list([&] {
    return Unit{image.bytes(), image.bytes(), image.word(), image.word(),
                image.word(), image.word(), image.word(), image.word(), image.word()};
  });
  modules = image.list([&] { return readModule(image); });
  watches = image.list([&] { return Watch{image.word(), image.word(), image.word(), readSites(image)}; });
  profiles = image.list([&] { return Profile{image.word(), image.word(), readSites(image).at(0)}; });
  for (Module& module : modules) {
    for (ProbedInstruction& instruction : module.instructions) {
      instruction.firstSite = sites.size();
      sites.insert(sites.end(), instruction.sites.begin(), instruction.sites.end());
    }
  }
}
