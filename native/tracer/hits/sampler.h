// Runs the handlers of `profile:` at each tick of each thread's CPU time. docs/internals/process-engine.md has the method.
#pragma once

#include <ctime>

#include "../control/notices.h"
#include "../control/retirement.h"
#include "../os/cpu_clock.h"
#include "../session/flight_recorders.h"

class Sampler {
 public:
  Sampler(const Session& session, ThreadTable& threads, FlightRecorders& recorders, Notices& notices,
          Retirement& retirement)
      : session_(session), threads_(threads), recorders_(recorders), notices_(notices), retirement_(retirement) {}

  // The other methods do nothing before `start` and after `stop`.
  void start();
  void stop();
  // Gives a thread its clocks, if it has none yet. This runs no handler, so it may precede the dispatch of a stop.
  void follow(const Thread& thread);
  void onExec(const Thread& thread);
  // Without `hasMemory`, the thread's last samples can no longer be unwound.
  void onEnd(pid_t tid, bool hasMemory);
  // Takes the samples that have come. `wasWoken` says that kWakeSignal has ended a wait.
  void poll(bool wasWoken);

 private:
  using Moment = std::chrono::steady_clock::time_point;

  // The ticks of one profile in one thread. Times are those of `clock`.
  struct Stream {
    const Profile* profile;
    pid_t tid;
    CpuClock clock;
    uint64_t nextTickAt;
    // Ticks that gave no sample were lost, and cannot be put down to the kernel.
    bool mayHaveLost = false;
    bool hasTicked = false;
    Moment lastTick{};
    uint32_t cpu = 0;
  };

  void mapRing(Stream& stream);
  void makeRoom();
  void sweep();
  void catchUp(Stream& stream, uint64_t slack, bool hasMemory = true);
  void drain(Stream& stream, bool hasMemory = true);
  void take(Stream& stream, Sample sample, bool hasMemory);
  void passTicksBefore(Stream& stream, uint64_t time, uint64_t slack);
  void runHandler(Stream& stream, Sample sample);
  void countMissed(const Stream& stream, uint64_t ticks) const;

  const Session& session_;
  ThreadTable& threads_;
  FlightRecorders& recorders_;
  Notices& notices_;
  Retirement& retirement_;
  // Set between `start` and `stop`.
  std::optional<timer_t> sweepTimer_;
  // Until its exec, the command is still our own child at the gate.
  bool isAtGate_ = false;
  std::map<pid_t, std::vector<Stream>> streams_;
  size_t ringBytes_ = 0;
  size_t ringCount_ = 0;
  bool isOutOfRoom_ = false;
  uint64_t phase_ = 0;
  Moment nextLook_;
  Moment nextSweep_;
};
