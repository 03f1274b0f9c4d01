// A stopped thread, as the interpreter sees it during one hit.
#pragma once

#include "../session/flight_recorders.h"
#include "../target/thread.h"

class ThreadHost : public vm::Host {
 public:
  // A handler's writes go to `registers`, which the caller gives back to the thread.
  ThreadHost(const Session& session, FlightRecorders& recorders, Thread& thread, Registers& registers, uint64_t bias,
             uint32_t unit)
      : session_(session), thread_(thread), recorders_(recorders), registers_(registers), bias_(bias), unit_(unit) {}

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
  void flushRecorder() override { recorders_.flush(unit_); }
  // Serves an agent's `flush`, unless a later record has made us flush already.
  void finishFlush();
  // This only notes the address. The caller sets the threads' debug registers.
  bool watch(uint32_t place, uint64_t address) override;
  uint64_t processFact(uint64_t number) override;
  void delay(uint64_t microseconds) override { delay_ += microseconds; }
  uint64_t delayAsked() const { return delay_; }
  void signal(uint64_t mask) override { signals_ |= mask; }
  uint64_t signalsAsked() const { return signals_; }
  bool setErrno(uint32_t value) override;
  uint32_t userStack(uint64_t* into, uint32_t most, bool isAtCall) override;
  int64_t symbol(uint64_t address, uint64_t query, uint8_t* string) override;

 protected:
  const Session& session_;
  Thread& thread_;

 private:
  user_fpregs_struct& floats();
  uint8_t* locate(vm::Register which);
  virtual uint32_t cpu();
  uint64_t returnAddress();
  uint64_t numberOf(uint32_t place) const { return session_.plan().units[unit_].firstPlace + place; }
  const vm::Place& placeOf(uint32_t place) const { return session_.context(unit_).program.places[place]; }
  // Empty unless the place is in Go code, which has no jumps, so that the agent never needs its frames.
  std::optional<Goroutines::Owner> goroutineOf(uint32_t place) const;
  uint64_t stackPosition(uint32_t place) { return registers_.rsp - vm::stackOrigin(placeOf(place), *this); }
  // Null unless the thread has a block.
  const AgentMapping* agentMapping() const;
  template <typename Change>
  void changeBucket(const AgentMapping& agentMapping, uint32_t place, Change change);

  FlightRecorders& recorders_;
  Registers& registers_;
  const uint64_t bias_;
  const uint32_t unit_;
  std::optional<user_fpregs_struct> floats_;
  uint64_t delay_ = 0;
  uint64_t signals_ = 0;
};
