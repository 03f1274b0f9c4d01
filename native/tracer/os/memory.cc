#include "memory.h"

#include <sys/resource.h>

#include <list>

// Descriptors are closed and reopened as needed, since there can be more processes than we may have descriptors.
class Memory::File {
 public:
  explicit File(pid_t task) : task(task) { isAccessible = open(); }
  File(const File&) = delete;
  File& operator=(const File&) = delete;
  ~File() { close(); }

  int descriptor() {
    if (descriptor_) {
      opened().splice(opened().end(), opened(), position_);
    } else if (isAccessible && task != 0) {
      reopen();
    }
    return descriptor_.get();
  }

  // With proc_mem.force_override=ptrace, code can be written only while the thread that we opened it through lives.
  bool reopenThroughLiveThread() {
    if (task == 0 || !procfs::hasEnded(openedThrough_)) return false;
    const std::vector<pid_t> threads = procfs::threadsOf(task);
    const auto alive = std::ranges::find_if_not(threads, procfs::hasEnded);
    if (alive == threads.end()) return false;
    const Descriptor other(::open(procfs::path(*alive, "mem").c_str(), O_RDWR | O_CLOEXEC));
    if (!other || dup3(other.get(), descriptor_.get(), O_CLOEXEC) < 0) return false;
    openedThrough_ = *alive;
    return true;
  }

  // A thread that has this memory, or 0.
  pid_t task;
  bool isAccessible = false;

 private:
  // Kept free for the files that the tracer opens briefly.
  static constexpr rlim_t kSpareDescriptors = 16;

  // The least recently used comes first.
  static std::list<File*>& opened() {
    static std::list<File*> files;
    return files;
  }

  // The descriptor of a process that is not dumpable stays open, since we could not open it again.
  static bool evictOne() {
    for (File* file : opened()) {
      file->auxiliaryVector_ = procfs::read(file->task, "auxv");
      if (file->auxiliaryVector_.empty() && file->task != 0) continue;
      file->close();
      return true;
    }
    return false;
  }

  // The kernel gives the lowest free descriptor, so a high one means that few are left.
  bool open() {
    rlimit limit{};
    getrlimit(RLIMIT_NOFILE, &limit);
    do {
      descriptor_ = Descriptor();
      descriptor_ = Descriptor(::open(procfs::path(task, "mem").c_str(), O_RDWR | O_CLOEXEC));
      if (!descriptor_) {
        throwIfExhausted();
        return false;
      }
    } while (descriptor_.get() + kSpareDescriptors >= limit.rlim_cur && evictOne());
    openedThrough_ = task;
    position_ = opened().insert(opened().end(), this);
    return true;
  }

  void reopen() {
    if (!open()) {
      const int error = errno;
      if (!procfs::hasEnded(task)) throw std::system_error(error, std::generic_category(), "mem");
    } else if (procfs::read(task, "auxv") != auxiliaryVector_) {
      // The task has made an exec whose event is still to come, so this is no longer the same memory.
      close();
    }
  }

  void close() {
    if (descriptor_) opened().erase(position_);
    descriptor_ = Descriptor();
  }

  Descriptor descriptor_;
  pid_t openedThrough_ = 0;
  std::list<File*>::iterator position_;
  std::string auxiliaryVector_;
};

Memory::Memory(pid_t task) : file_(std::make_shared<File>(task)) {}

bool Memory::isAccessible() const { return file_->isAccessible; }

pid_t Memory::task() const { return file_->task; }

void Memory::setTask(pid_t task) const { file_->task = task; }

size_t Memory::read(uint64_t address, void* into, size_t length) const {
  const ssize_t count = pread(file_->descriptor(), into, length, static_cast<off_t>(address));
  if (count < 0) throwIfExhausted();
  return std::max<ssize_t>(count, 0);
}

bool Memory::write(uint64_t address, const void* from, size_t length) const {
  const auto attempt = [&] { return pwrite(file_->descriptor(), from, length, static_cast<off_t>(address)); };
  ssize_t count = attempt();
  if (count < 0 && errno == EIO && file_->reopenThroughLiveThread()) count = attempt();
  if (count < 0) throwIfExhausted();
  return count == static_cast<ssize_t>(length);
}
