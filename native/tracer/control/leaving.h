// How a process gets rid of us: its code, masks, SIGTRAP action, debug registers and mappings are put back as they
// were.
#pragma once

#include "../target/thread_table.h"

// A process that has changed its user, on its way to that user's Tracer. Its threads are traced and stopped.
struct Handover {
  pid_t pid;
  uid_t user;
  bool hasRefusedCall;
  std::vector<pid_t> threads;
};

class Leaving {
 public:
  Leaving(const Session& session, const Mode& mode, ThreadTable& threads)
      : session_(session), mode_(mode), threads_(threads) {}

  // Interrupts the process's threads. `finish` follows when all of them are parked.
  void start(Process& process) const;
  // The same for every process, present or future. Gives the present ones.
  std::set<std::shared_ptr<Process>> startAll();
  bool isLeavingAll() const { return isLeavingAll_; }
  // For an inserted program: if the thread has changed its user, its process leaves for that user's Tracer.
  void startIfUserChanged(pid_t tid) const;
  void finish(Process& process);
  // Restores one thread, and detaches from it.
  void release(Thread& thread);

  std::function<void(const Handover&)> onHandover;

 private:
  void closeUndoLists(const Process& process) const;
  void removeOurMemory(Process& process);
  void handOver(Process& process);

  const Session& session_;
  const Mode& mode_;
  ThreadTable& threads_;
  bool isLeavingAll_ = false;
};

// The user in whose session a thread of an inserted program belongs.
uid_t userOf(pid_t tid);
