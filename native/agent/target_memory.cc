#include "target_memory.h"

#include <asm/errno.h>

namespace agent {
namespace {

// Nothing is mapped outside these, and a null pointer need not cost a system call.
constexpr uint64_t kLowestAddress = vm::kPageSize;
constexpr uint64_t kAddressEnd = uint64_t{1} << 56;

enum class Verdict : uint8_t { Good, Bad, Unknown };

uint64_t addressOf(const void* pointer) { return reinterpret_cast<uint64_t>(pointer); }

Verdict askKernel(Block& block, uint64_t address, bool writes) {
  const void* word = reinterpret_cast<const void*>(address - address % vm::kWord);
  const uint32_t unwaited = 0;
  const int64_t result =
      writes ? makeCall<Call::CheckWrite>(block, &unwaited, word) : makeCall<Call::CheckRead>(block, word);
  if (result == -EFAULT) return Verdict::Bad;
  return (writes ? result >= 0 : result == -EINVAL) ? Verdict::Good : Verdict::Unknown;
}

Verdict checkPage(Block& block, uint64_t address, bool writes) {
  if (address < kLowestAddress || address >= kAddressEnd) return Verdict::Bad;
  // The epoch is read first, so that an answer from before an unmapping is never kept under the epoch after it.
  const CheckedPage checked{address / vm::kPageSize * 2 + (writes ? 1 : 0), mappingEpoch()};
  CheckedPage& entry = cacheEntryOf(block, address);
  if (entry.epoch == checked.epoch && (entry.tag == checked.tag || entry.tag == (checked.tag | 1)))
    return Verdict::Good;
  const Verdict verdict = askKernel(block, address, writes);
  if (verdict == Verdict::Good && block.rights.mayCache != 0) entry = checked;
  return verdict;
}

// If the kernel could not be asked about a page, we try the access only while the tracer would catch a fault. A fault
// would kill the target if the tracer died just then, so a page that has faulted once is left to the tracer.
bool mayTry(const Block& block, uint64_t address) {
  return block.rights.mayFault != 0 && address / vm::kPageSize != block.badPage;
}

bool move(Block& block, Verdict verdict, Service direction, uint64_t address, void* own, uint64_t length) {
  if (verdict == Verdict::Bad) return false;
  const uint64_t page = address / vm::kPageSize;
  if (verdict == Verdict::Unknown && !mayTry(block, address)) {
    const bool moved = agentAsk(direction, 0, address, addressOf(own), length) != 0;
    if (moved && page == block.badPage) block.badPage = 0;
    return moved;
  }
  void* probed = reinterpret_cast<void*>(address);
  if (direction == Service::Read ? agentCopy(own, probed, length) : agentCopy(probed, own, length)) return true;
  block.badPage = page;
  return false;
}

}  // namespace

size_t readUncached(Block& block, uint64_t address, void* into, size_t length) {
  size_t done = 0;
  while (done < length) {
    const uint64_t from = address + done;
    const uint64_t room = vm::kPageSize - from % vm::kPageSize;
    const uint64_t part = length - done < room ? length - done : room;
    if (!move(block, checkPage(block, from, false), Service::Read, from, static_cast<uint8_t*>(into) + done, part))
      break;
    done += part;
  }
  return done;
}

Loaded loadUncached(Block& block, uint64_t address, uint32_t bytes) {
  uint64_t value = 0;
  return readUncached(block, address, &value, bytes) == bytes ? Loaded{value, 1} : Loaded{};
}

int64_t readStringUncached(Block& block, uint64_t address, uint8_t* into, uint64_t most) {
  if (most == 0) return 0;
  const Verdict verdict = checkPage(block, address, false);
  if (verdict == Verdict::Good) return readStringDirectly(address, into, most);
  constexpr uint64_t kPartBytes = 256;
  uint8_t part[kPartBytes];
  for (uint64_t length = 0; length < most; length++) {
    const uint64_t partBytes = most - length < kPartBytes ? most - length : kPartBytes;
    if (length % kPartBytes == 0 && !move(block, verdict, Service::Read, address + length, part, partBytes)) return -1;
    into[length] = part[length % kPartBytes];  // NOLINT(clang-analyzer-core.uninitialized.Assign): the tracer fills it
    if (into[length] == 0) return static_cast<int64_t>(length);
  }
  return static_cast<int64_t>(most);
}

bool writeTarget(Block& block, uint64_t address, const void* from, size_t length) {
  const uint64_t last = address + length - 1;
  Verdict verdict = checkPage(block, address, true);
  if (verdict == Verdict::Good && last / vm::kPageSize != address / vm::kPageSize)
    verdict = checkPage(block, last, true);
  return move(block, verdict, Service::Write, address, const_cast<void*>(from), length);
}

bool isWritable(Block& block, uint64_t address) {
  const Verdict verdict = checkPage(block, address, true);
  return verdict == Verdict::Unknown ? agentAsk(Service::IsWritable, 0, address, 0, 0) != 0 : verdict == Verdict::Good;
}

}  // namespace agent
