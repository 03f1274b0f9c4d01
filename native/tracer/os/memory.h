// Another process's memory, with its pages' protection ignored.
#pragma once

#include <fcntl.h>

#include <algorithm>
#include <memory>

#include "descriptor.h"
#include "procfs.h"

struct AddressRange {
  uint64_t start;
  uint64_t size;
};

class Memory {
 public:
  explicit Memory(pid_t task);

  bool isAccessible() const;
  // The thread through which /proc/PID/mem is reopened. When it ends, `setTask` must give another, or 0.
  pid_t task() const;
  void setTask(pid_t task) const;

  size_t read(uint64_t address, void* into, size_t length) const;
  bool write(uint64_t address, const void* from, size_t length) const;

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

  // Gives as many of the values as can be read.
  template <typename Value>
  std::vector<Value> loadAll(uint64_t address, size_t count) const {
    std::vector<Value> values(count);
    values.resize(read(address, values.data(), count * sizeof(Value)) / sizeof(Value));
    return values;
  }

 private:
  class File;

  std::shared_ptr<File> file_;
};
