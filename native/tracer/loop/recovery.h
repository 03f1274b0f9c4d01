// Cleans up after a tracer that died, by what it has left in the thread table and in the targets. Each process is
// joined, and leaves at once.
#pragma once

#include "../target/thread_table.h"

class Recovery {
 public:
  Recovery(const Session& session, const Mode& mode, ThreadTable& threads)
      : session_(session), mode_(mode), threads_(threads) {}

  // Takes the breakpoints out, with no need to trace. `dyingTracer` is 0 unless it is still held at its exit.
  void disarmLeftovers(pid_t dyingTracer);
  void seizeDisarmed();
  // Does the work of both with no plan or thread table. The first process is joined even if it shows no leftovers.
  void clean(const std::vector<pid_t>& pids);
  // A thread that is in the middle of code of ours may yet need the fallback trap handler, or overwrite what we put
  // back. If so, this runs it for a moment, interrupts it, and returns true.
  bool letSettle(Thread& thread, const Registers& registers);
  // Once all the process's threads are parked: learns what there is to undo in them.
  void adoptLeftovers(Process& process);

 private:
  std::shared_ptr<Process> disarmProcess(pid_t pid);
  void restoreSignals(Thread& thread);

  const Session& session_;
  const Mode& mode_;
  ThreadTable& threads_;
  std::map<pid_t, std::shared_ptr<Process>> recovered_;
  std::vector<std::shared_ptr<Process>> unseized_;
  // The thread table as the dead tracer left it, by thread.
  std::map<pid_t, ThreadEntry> lastEntries_;
};
