// Passes each ptrace event to the part that deals with it, and follows the threads and processes that come and go.
#pragma once

#include "../hits/sampler.h"
#include "joining.h"
#include "signals.h"
#include "syscalls.h"

class Events {
 public:
  Events(const Session& session, const Mode& mode, ThreadTable& threads, FlightRecorders& recorders, Resumer& resumer,
         Leaving& leaving, AgentRequests& requests, JumpStops& jumpStops, Signals& signals, Syscalls& syscalls,
         Recovery& recovery, Joining& joining, Sampler& sampler)
      : session_(session),
        mode_(mode),
        threads_(threads),
        recorders_(recorders),
        resumer_(resumer),
        leaving_(leaving),
        requests_(requests),
        jumpStops_(jumpStops),
        signals_(signals),
        syscalls_(syscalls),
        recovery_(recovery),
        joining_(joining),
        sampler_(sampler) {}

  void handle(const Event& event);
  // For a stop of a known thread that is not its exit or an exec.
  void dispatch(Thread& thread, const Event& event);

 private:
  void onEnd(const Event& event);
  void onStop(Thread& thread, const Event& event);
  void onClone(Thread& parent);
  void addUnannouncedChild(Thread& parent);
  void addChild(Thread& parent, pid_t tid, uint64_t flags);
  void onExec(const Event& event);

  const Session& session_;
  const Mode& mode_;
  ThreadTable& threads_;
  FlightRecorders& recorders_;
  Resumer& resumer_;
  Leaving& leaving_;
  AgentRequests& requests_;
  JumpStops& jumpStops_;
  Signals& signals_;
  Syscalls& syscalls_;
  Recovery& recovery_;
  Joining& joining_;
  Sampler& sampler_;
  // New threads whose first stop came before their parent's clone event. It is static because we do not know yet which
  // Tracer has the parent.
  static inline std::map<pid_t, Event> unannounced_;
};
