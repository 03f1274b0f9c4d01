// Runs handlers in the tracer for a stopped thread, and does what they ask for.
#pragma once

#include "../control/delays.h"
#include "../control/leaving.h"
#include "../control/notices.h"
#include "../control/retirement.h"
#include "../session/flight_recorders.h"

class Handlers {
 public:
  Handlers(const Session& session, ThreadTable& threads, FlightRecorders& recorders, Notices& notices,
           Retirement& retirement, Leaving& leaving, Delays& delays)
      : session_(session),
        threads_(threads),
        recorders_(recorders),
        notices_(notices),
        retirement_(retirement),
        leaving_(leaving),
        delays_(delays) {}

  // Says whether one of the handlers made the function return.
  bool run(Thread& thread, Registers& registers, const SiteList& sites, uint64_t bias);
  // Runs those of the watchpoints that the thread has just set off.
  void onWatchpoints(Thread& thread);
  void useFacility(vm::Facility facility, Thread& thread, Registers& registers);
  void delay(Thread& thread, uint64_t microseconds) { delays_.start(thread, microseconds); }
  static void signal(const Thread& thread, uint64_t mask);

 private:
  void dumpCore(Thread& thread, const Registers& registers);

  const Session& session_;
  ThreadTable& threads_;
  FlightRecorders& recorders_;
  Notices& notices_;
  Retirement& retirement_;
  Leaving& leaving_;
  Delays& delays_;
};
