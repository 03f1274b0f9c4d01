// A stopped thread, as the interpreter sees it during one hit.
#pragma once

#include "flight.h"
#include "thread.h"

class ThreadHost final : public vm::Host {
 public:
  // A handler's writes go to `registers`, which the caller gives back to the thread.
  ThreadHost(const Session& session, Flight& flight, Thread& thread, Registers& registers, uint64_t bias, uint32_t unit)
      : session_(session), flight_(flight), thread_(thread), registers_(registers), bias_(bias), unit_(unit) {}

  vm::Wide readRegister(vm::Register which) override;
  bool writeRegister(vm::Register which, vm::Wide value) override;
  size_t read(uint64_t address, void* into, size_t length) override;
  bool write(uint64_t address, const void* from, size_t length) override;
  bool isWritable(uint64_t address) override;
  uint64_t fact(vm::Fact which) override;
  void name(uint8_t (&into)[vm::kNameBytes]) override;
  void emit(const vm::Record& record) override;
  void keepFrame(uint32_t place, const vm::Saved& saved) override;
  bool takeFrame(uint32_t place, vm::Saved& saved) override;
  vm::Scope scope(uint32_t place) override;
  void setScope(uint32_t place, const vm::Scope& scope) override;
  void flushRecorder() override { flight_.flush(unit_); }
  // For an agent's `flush`, which a record that came after it may have brought about already.
  void finishFlush();
  // The caller gives the change to the threads.
  bool watch(uint32_t place, uint64_t address) override;
  uint64_t processFact(uint64_t number) override;
  bool setErrno(uint32_t value) override;
  // stacks.cc
  uint32_t userStack(uint64_t* into, uint32_t most, bool isAtCall) override;

 private:
  user_fpregs_struct& floats();
  uint8_t* locate(vm::Register which);
  uint32_t cpu();
  uint64_t returnAddress();
  uint64_t numberOf(uint32_t place) const { return session_.plan().units[unit_].firstPlace + place; }
  // Null unless the thread has a block.
  const Residence* residence() const;
  template <typename Change>
  void changeBucket(const Residence& residence, uint32_t place, Change change);

  const Session& session_;
  Flight& flight_;
  Thread& thread_;
  Registers& registers_;
  const uint64_t bias_;
  const uint32_t unit_;
  std::optional<user_fpregs_struct> floats_;
};
