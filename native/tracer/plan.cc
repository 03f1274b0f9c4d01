#include "plan.h"

#include "guard_code.h"
#include "image_reader.h"
#include "leftovers.h"

namespace {

constexpr uint64_t kSlotAlignment = 16;

SiteList readSites(ImageReader& image) {
  return image.list([&] {
    return agent::SiteId{static_cast<uint32_t>(image.word()), static_cast<uint32_t>(image.word())};
  });
}

Slot readSlot(ImageReader& image) {
  return {image.bytes(), image.list([&] { return Slot::Distance{image.word(), image.word(), image.word()}; }),
          image.list([&] { return Slot::Pointer{image.word(), image.word()}; }),
          image.list([&] { return Slot::Point{image.word(), image.word(), image.word(), image.word()}; }),
          image.list([&] { return Slot::Call{image.word(), image.word()}; })};
}

std::string readText(ImageReader& image) {
  const std::span<const uint8_t> bytes = image.bytes();
  return {bytes.begin(), bytes.end()};
}

void layOutArea(Module& module) {
  module.agentAddressAt = sizeof(guard::Table) + module.traps.size() * sizeof(guard::Row);
  uint64_t end = module.pointAt(module.traps.size());
  const auto place = [&](Slot& slot) {
    slot.offset = roundUp(end, kSlotAlignment);
    end = slot.offset + slot.code.size();
  };
  for (Trap& trap : module.traps) place(trap.slot);
  for (Jump& jump : module.jumps) place(jump.slot);
  for (Trap& trap : module.traps) {
    trap.lightAt = roundUp(end, kSlotAlignment);
    end = trap.lightAt + trap.lightCode.size();
  }
  end += leftovers::listSize(module.traps.size() + module.jumps.size() + module.semaphores.size());
  module.areaSize = roundUp(end, kPageSize);
}

Module readModule(ImageReader& image) {
  Module module{{},
                image.word(),
                readText(image),
                image.word(),
                image.list([&] {
                  return Segment{image.word(), image.word()};
                }),
                image.list([&] {
                  return Trap{image.word(),           image.word(),    image.bytes(), readSites(image),
                              Stepping(image.word()), readSlot(image), image.bytes(), image.word() != 0};
                }),
                image.list([&] {
                  return Jump{image.word(), image.word(), image.bytes(), image.word() != 0, readSlot(image)};
                }),
                image.list([&] {
                  return Semaphore{image.word(), image.word(), readSites(image)};
                })};
  layOutArea(module);
  return module;
}

}  // namespace

agent::Unit Unit::locatedAt(uint64_t board, uint64_t imageAddress) const {
  return {program().movedTo(imageAddress),
          reinterpret_cast<vm::Variables*>(board + variablesAt),
          reinterpret_cast<vm::Tally*>(board + talliesAt),
          {reinterpret_cast<agent::Recorder::Head*>(board + recorderAt), recorderSlots, recorderSlotBytes},
          firstPlace,
          ownCountsAt};
}

Plan::Plan(const void* bytes) {
  ImageReader image(bytes);
  for (bool* flag :
       {&stopsOtherThreads, &logsName, &logsUid, &logsTime, &hasFrames, &hasScopes, &readsClock}) {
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
  for (Module& module : modules) {
    for (Trap& trap : module.traps) {
      trap.firstSite = sites.size();
      sites.insert(sites.end(), trap.sites.begin(), trap.sites.end());
    }
  }
}
