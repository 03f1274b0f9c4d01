// A stopped thread, as the interpreter sees it during one hit.
#pragma once

#include "thread.h"

class ThreadHost final : public vm::Host {
 public:
  // A handler's writes go to `registers`, which the caller gives back to the thread.
  ThreadHost(const Session& session, Thread& thread, Registers& registers, uint64_t bias)
      : session_(session), thread_(thread), registers_(registers), bias_(bias) {}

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

 private:
  user_fpregs_struct& floats();
  uint8_t* locate(vm::Register which);
  uint32_t cpu();
  uint64_t returnAddress();

  const Session& session_;
  Thread& thread_;
  Registers& registers_;
  const uint64_t bias_;
  std::optional<user_fpregs_struct> floats_;
};
