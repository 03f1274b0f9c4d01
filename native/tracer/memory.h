// Another process's memory, with its pages' protection ignored.
#pragma once

#include <fcntl.h>

#include <algorithm>
#include <memory>

#include "descriptor.h"
#include "procfs.h"

class Memory {
 public:
  explicit Memory(pid_t task)
      : file_(std::make_shared<Descriptor>(open(procfs::path(task, "mem").c_str(), O_RDWR | O_CLOEXEC))) {}

  bool isAccessible() const { return static_cast<bool>(*file_); }

  size_t read(uint64_t address, void* into, size_t length) const {
    return std::max<ssize_t>(pread(file_->get(), into, length, static_cast<off_t>(address)), 0);
  }

  bool write(uint64_t address, const void* from, size_t length) const {
    return pwrite(file_->get(), from, length, static_cast<off_t>(address)) == static_cast<ssize_t>(length);
  }

  template <typename Value>
  Value load(uint64_t address) const {
    Value value{};
    read(address, &value, sizeof value);
    return value;
  }

  template <typename Value>
  bool store(uint64_t address, const Value& value) const {
    return write(address, &value, sizeof value);
  }

  // As many as can be read.
  template <typename Value>
  std::vector<Value> loadAll(uint64_t address, size_t count) const {
    std::vector<Value> values(count);
    values.resize(read(address, values.data(), count * sizeof(Value)) / sizeof(Value));
    return values;
  }

 private:
  std::shared_ptr<Descriptor> file_;
};
