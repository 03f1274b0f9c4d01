#include "core_file.h"

#include <elf.h>
#include <fcntl.h>
#include <sys/uio.h>

#include <algorithm>
#include <cstring>
#include <set>

#include "descriptor.h"
#include "procfs.h"

namespace {

// Little-endian fields, of which some have the size of the process's word.
class Fields {
 public:
  explicit Fields(size_t word) : word_(word) {}

  Fields& add(uint64_t value, size_t size) { return add({reinterpret_cast<const char*>(&value), size}); }
  Fields& word(uint64_t value) { return add(value, word_); }
  Fields& align(size_t unit) { return padTo((bytes.size() + unit - 1) / unit * unit); }

  Fields& add(std::string_view more) {
    bytes += more;
    return *this;
  }

  // Cuts or pads the text to `size` bytes, the last of which is a NUL.
  Fields& text(const std::string& value, size_t size) {
    const size_t end = bytes.size() + size;
    return add(value.substr(0, size - 1)).padTo(end);
  }

  Fields& padTo(size_t size) {
    bytes.resize(size);
    return *this;
  }

  std::string bytes;

 private:
  size_t word_;
};

class CoreWriter {
 public:
  CoreWriter(pid_t pid, const std::vector<CoreThread>& threads)
      : pid_(pid),
        task_(threads[0].tracee.tid()),
        word_(is64Bit(threads[0].registers) ? 8 : 4),
        mappings_(procfs::detailedMappings(task_)),
        notes_(word_) {
    for (const CoreThread& thread : threads) noteThread(thread, &thread == threads.data());
    noteProcess();
    noteFiles();
  }

  int write(int fd) const {
    const Descriptor memory(open(procfs::path(task_, "mem").c_str(), O_RDONLY | O_CLOEXEC));
    if (!memory) return errno;
    if (mappings_.size() + 1 >= PN_XNUM) return EFBIG;
    Fields head = fileHeader();
    const uint64_t notesAt = head.bytes.size() + (mappings_.size() + 1) * programHeaderSize();
    addProgramHeader(head, {PT_NOTE, 0, notesAt, 0, 0, notes_.bytes.size(), 0, 4});
    uint64_t offset = pageOf(notesAt + notes_.bytes.size() + kPageSize - 1);
    for (const procfs::Mapping& mapping : mappings_) {
      const uint64_t size = dumpedSize(mapping);
      const uint32_t flags =
          (mapping.readable ? PF_R : 0) | (mapping.writable ? PF_W : 0) | (mapping.executable ? PF_X : 0);
      addProgramHeader(head, {PT_LOAD, flags, offset, mapping.start, 0, size, mapping.end - mapping.start, kPageSize});
      if (!copy(memory.get(), mapping.start, size, fd, offset)) return errno;
      offset += size;
    }
    head.add(notes_.bytes);
    return writeAt(fd, head.bytes, 0) && ftruncate(fd, static_cast<off_t>(offset)) == 0 ? 0 : errno;
  }

 private:
  static bool writeAt(int fd, std::string_view bytes, uint64_t offset) {
    while (!bytes.empty()) {
      const ssize_t count = pwrite(fd, bytes.data(), bytes.size(), static_cast<off_t>(offset));
      if (count < 0) return false;
      bytes.remove_prefix(count);
      offset += count;
    }
    return true;
  }

  // Pages of zeros, and pages that cannot be read, become holes.
  static bool copy(int memory, uint64_t start, uint64_t size, int fd, uint64_t offset) {
    const std::string zeros(kPageSize, 0);
    std::string page = zeros;
    for (uint64_t done = 0; done < size; done += kPageSize) {
      const bool isRead = pread(memory, page.data(), kPageSize, static_cast<off_t>(start + done)) == kPageSize;
      if (isRead && page != zeros && !writeAt(fd, page, offset + done)) return false;
    }
    return true;
  }

  // A debugger reads what is not dumped from the files, and so sees code without our breakpoints. A file's first page
  // is dumped for its build-id.
  static uint64_t dumpedSize(const procfs::Mapping& mapping) {
    if (!mapping.dumpable || !mapping.readable) return 0;
    const bool hasFile = mapping.name.starts_with("/");
    const bool isOnlyCopy = mapping.name.ends_with(" (deleted)") || mapping.name == "[vdso]";
    const bool isCode = hasFile && mapping.executable && !mapping.writable;
    if (isOnlyCopy || (mapping.hasPrivatePages && !isCode)) return mapping.end - mapping.start;
    if (!hasFile) return mapping.shared ? mapping.end - mapping.start : 0;
    return mapping.offset == 0 && !mapping.hasPrivatePages ? kPageSize : 0;
  }

  size_t programHeaderSize() const { return word_ == 8 ? sizeof(Elf64_Phdr) : sizeof(Elf32_Phdr); }

  Fields fileHeader() const {
    const size_t size = word_ == 8 ? sizeof(Elf64_Ehdr) : sizeof(Elf32_Ehdr);
    Fields header(word_);
    header.add(ELFMAG).add(word_ == 8 ? ELFCLASS64 : ELFCLASS32, 1).add(ELFDATA2LSB, 1).add(EV_CURRENT, 1);
    header.padTo(EI_NIDENT).add(ET_CORE, 2).add(word_ == 8 ? EM_X86_64 : EM_386, 2).add(EV_CURRENT, 4);
    header.word(0).word(size).word(0).add(0, 4).add(size, 2).add(programHeaderSize(), 2).add(mappings_.size() + 1, 2);
    return header.padTo(size);
  }

  void addProgramHeader(Fields& to, const Elf64_Phdr& header) const {
    to.add(header.p_type, 4);
    if (word_ == 8) to.add(header.p_flags, 4);
    to.word(header.p_offset).word(header.p_vaddr).word(0).word(header.p_filesz).word(header.p_memsz);
    if (word_ == 4) to.add(header.p_flags, 4);
    to.word(header.p_align);
  }

  void note(const std::string& owner, uint32_t type, const std::string& contents) {
    if (contents.empty()) return;
    notes_.add(owner.size() + 1, 4).add(contents.size(), 4).add(type, 4);
    notes_.add(owner).add(0, 1).align(4).add(contents).align(4);
  }

  void noteRegisterSet(const Tracee& tracee, const std::string& owner, uint32_t type) {
    std::string contents(size_t{1} << 15, 0);
    iovec room{contents.data(), contents.size()};
    if (tracee.attempt(PTRACE_GETREGSET, type, &room) == 0) note(owner, type, contents.substr(0, room.iov_len));
  }

  // The kernel's `elf_prstatus`: the signal, two masks, four ids, four times, the registers.
  void noteThread(const CoreThread& thread, bool isFirst) {
    const Registers& r = thread.registers;
    const int signal = isFirst ? SIGTRAP : 0;
    Fields status(word_);
    status.add(signal, 4).padTo(12).add(signal, 4).word(0).word(0).add(thread.tracee.tid(), 4);
    status.padTo(status.bytes.size() + 12 + 8 * word_);
    if (word_ == 8) {
      status.add({reinterpret_cast<const char*>(&r), sizeof r});
    } else {
      for (const uint64_t value : {r.rbx, r.rcx, r.rdx, r.rsi, r.rdi, r.rbp, r.rax, r.ds, r.es, r.fs, r.gs, r.orig_rax,
                                   r.rip, r.cs, r.eflags, r.rsp, r.ss}) {
        status.word(value);
      }
    }
    note("CORE", NT_PRSTATUS, status.word(1).bytes);
    noteRegisterSet(thread.tracee, "CORE", NT_FPREGSET);
    if (word_ == 4) noteRegisterSet(thread.tracee, "LINUX", NT_PRXFPREG);
    if (word_ == 4) noteRegisterSet(thread.tracee, "LINUX", NT_386_TLS);
    noteRegisterSet(thread.tracee, "LINUX", NT_X86_XSTATE);
  }

  // The kernel's `elf_prpsinfo`: state, flags and owner, four ids, the name and the arguments.
  void noteProcess() {
    std::string arguments = procfs::read(task_, "cmdline");
    std::ranges::replace(arguments, '\0', ' ');
    Fields info(word_);
    info.padTo(3 * word_).add(pid_, 4).padTo(3 * word_ + 16).text(procfs::nameOf(pid_), 16).text(arguments, 80);
    note("CORE", NT_PRPSINFO, info.bytes);
    note("CORE", NT_AUXV, procfs::read(task_, "auxv"));
  }

  void noteFiles() {
    Fields ranges(word_);
    std::string names;
    size_t count = 0;
    for (const procfs::Mapping& mapping : mappings_) {
      if (!mapping.name.starts_with("/")) continue;
      ranges.word(mapping.start).word(mapping.end).word(mapping.offset / kPageSize);
      names += mapping.name + '\0';
      count++;
    }
    note("CORE", NT_FILE, Fields(word_).word(count).word(kPageSize).add(ranges.bytes).add(names).bytes);
  }

  const pid_t pid_;
  const pid_t task_;
  const size_t word_;
  const procfs::Mappings mappings_;
  Fields notes_;
};

}  // namespace

int writeCore(int fd, pid_t pid, const std::vector<CoreThread>& threads) { return CoreWriter(pid, threads).write(fd); }

// The kernel detaches from the threads when this program exits, and each then takes any signal that it stopped for.
int writeCoreOf(int fd, pid_t pid, pid_t firstThread) {
  std::vector<CoreThread> threads;
  std::set<pid_t> seen;
  for (size_t known = ~size_t{0}; known != seen.size();) {
    known = seen.size();
    for (const pid_t tid : procfs::threadsOf(pid)) {
      if (!seen.insert(tid).second) continue;
      const Tracee tracee(tid);
      if (const int error = tracee.seize(0); error != 0) {
        if (procfs::hasEnded(tid)) continue;
        return error;
      }
      ignoreThreadGone([&] {
        tracee.interrupt();
        tracee.awaitStop();
        threads.insert(tid == firstThread ? threads.begin() : threads.end(), {tracee, tracee.registers()});
      });
    }
  }
  return threads.empty() ? ESRCH : writeCore(fd, pid, threads);
}
