// The threads that one Tracer traces. Each also has an entry in the session's memory, from which the watchdog cleans up
// if the tracer dies.
#pragma once

#include <unordered_map>

#include "thread.h"

class ThreadTable {
 public:
  ThreadTable(const Session& session, const Mode& mode) : session_(session), mode_(mode) {}

  // Pairs of a thread's id and a pointer to its Thread.
  auto begin() const { return threads_.begin(); }
  auto end() const { return threads_.end(); }
  size_t size() const { return threads_.size(); }
  bool empty() const { return threads_.empty(); }
  bool contains(pid_t tid) const { return threads_.contains(tid); }
  Thread& at(pid_t tid) const { return *threads_.at(tid); }
  Thread* find(pid_t tid) const;

  // The process has no threads yet.
  std::shared_ptr<Process> newProcess(pid_t pid, Phase phase) const;
  // Traces and interrupts those of its threads that are not in the table. Gives 0, or the errno for a living thread
  // that we may not trace.
  int seize(const std::shared_ptr<Process>& process);
  Thread& add(pid_t tid, const std::shared_ptr<Process>& process);
  void remove(Thread& thread);

  // Stops the threads that run in this address space, apart from `stopped`. Their stops are left for the event loop,
  // which resumes them.
  void holdOthers(const Space& space, const Thread* stopped, bool evenInKernel = false) const;

  // A thread with no entry of its own has no writer in the shared memory either, and so cannot run the agent.
  bool hasOwnEntry(const Thread& thread) const { return thread.entry != &spareEntry_; }
  agent::Identity identityOf(const Thread& thread) const;
  // For a thread that will not finish its hit: releases its locks, and lets the ring's reader skip its partial record.
  void abandonHit(const Thread& thread) const;

 private:
  pid_t otherUserOfSpace(const Thread& thread) const;

  const Session& session_;
  const Mode& mode_;
  std::unordered_map<pid_t, std::unique_ptr<Thread>> threads_;
  std::vector<ThreadEntry*> freeEntries_;
  // Shared by the threads for which the table has no room, and by all during recovery, which reads the real entries.
  ThreadEntry spareEntry_{};
};
