// ptrace(2) and waitid(2) for one thread.
//
// A stop is only looked at (WNOWAIT), not collected. If the tracer dies, the kernel then delivers the signal of that
// stop, so a signal of the target's is not lost and a trap of ours reaches the fallback trap handler.
#pragma once

#include <sys/ptrace.h>
#include <sys/user.h>

#include <atomic>
#include <chrono>
#include <csignal>
#include <cstdint>
#include <exception>
#include <optional>

// The thread was killed while we worked on it. Its end is reported later.
struct ThreadGone : std::exception {};

// Runs `action`, which simply ends early if its thread dies meanwhile.
template <typename Action>
void ignoreThreadGone(Action action) {
  try {
    action();
  } catch (const ThreadGone&) {
    return;
  }
}

struct Event {
  bool isEnd() const { return code != CLD_TRAPPED; }
  bool isSyscall() const { return !isEnd() && status == (SIGTRAP | 0x80); }
  bool is(int ptraceEvent) const { return !isEnd() && status >> 8 == ptraceEvent; }
  bool isSignal(int number) const { return !isEnd() && status == number; }
  bool isGroupStop() const { return is(PTRACE_EVENT_STOP) && signal() != SIGTRAP; }
  int signal() const { return status & 0xff; }
  int shellStatus() const { return code == CLD_EXITED ? status : 128 + status; }

  pid_t tid;
  int code;
  int status;
};

// This signal stays blocked, and ends a wait in `awaitAnyEvent`.
constexpr int kWakeSignal = SIGUSR1;

using Deadline = std::chrono::steady_clock::time_point;

// Gives nothing if the deadline, kWakeSignal, `mustWake` or the lack of children (ECHILD) ended the wait.
std::optional<Event> awaitAnyEvent(Deadline deadline = Deadline::max(), const std::atomic<bool>& mustWake = false);

using Registers = user_regs_struct;

constexpr uint64_t kSyscallLength = 2;

constexpr uint64_t signalBit(int number) { return uint64_t{1} << (number - 1); }

inline bool is64Bit(const Registers& registers) { return registers.cs != 0x23; }

// The error of the system call that the thread is leaving, or 0.
int syscallError(const Registers& registers);

// ERESTARTNOHAND: the kernel restarts the call, unless a signal handler runs.
constexpr int kRestartNoHandler = 514;

class Tracee {
 public:
  explicit Tracee(pid_t tid) : tid_(tid) {}

  pid_t tid() const { return tid_; }

  // 0, or the errno.
  int seize(unsigned options) const;
  // Whether the thread is our tracee or our child, and its end has not been collected.
  bool isOurs() const;
  std::optional<Event> pendingEvent() const;
  // Throws ThreadGone if the thread ends instead.
  Event awaitStop() const;
  bool stopsWithin(std::chrono::nanoseconds limit) const;
  void collect(const Event& event) const;
  void collectStop() const { collect({tid_, CLD_TRAPPED, 0}); }

  // Makes the thread stop with PTRACE_EVENT_STOP before it next runs its own code, unless another stop comes first.
  void interrupt() const;
  void run(int signal = 0) const { request(PTRACE_SYSCALL, 0, signal); }
  // As `run`, but with no stops at system calls.
  void runFreely(int signal = 0) const { request(PTRACE_CONT, 0, signal); }
  void step(int signal = 0) const { request(PTRACE_SINGLESTEP, 0, signal); }
  void listen() const { request(PTRACE_LISTEN, 0, 0); }
  void detach(int signal = 0) const { attempt(PTRACE_DETACH, 0, signal); }

  Registers registers() const { return get<Registers>(PTRACE_GETREGS); }
  void setRegisters(const Registers& registers) const { request(PTRACE_SETREGS, 0, &registers); }
  siginfo_t signalInfo() const { return get<siginfo_t>(PTRACE_GETSIGINFO); }
  void setSignalInfo(const siginfo_t& info) const { request(PTRACE_SETSIGINFO, 0, &info); }
  uint64_t signalMask() const { return get<uint64_t>(PTRACE_GETSIGMASK, sizeof(uint64_t)); }
  void setSignalMask(uint64_t mask) const { request(PTRACE_SETSIGMASK, sizeof mask, &mask); }
  pid_t eventMessage() const { return static_cast<pid_t>(get<uint64_t>(PTRACE_GETEVENTMSG)); }
  uint64_t debugRegister(int number) const { return get<uint64_t>(PTRACE_PEEKUSER, debugOffset(number)); }
  bool setDebugRegister(int number, uint64_t value) const { return poke(debugOffset(number), value); }
  // Sets a word of `struct user`; false if the kernel refuses the value.
  bool poke(uint64_t offset, uint64_t value) const;
  // Whether the thread has an unblocked SIGTRAP pending, as after a trap whose stop is still to come.
  bool hasPendingTrap() const;

  template <typename Result>
  Result get(int what, uint64_t address = 0) const {
    Result result{};
    request(what, address, &result);
    return result;
  }

  template <typename Data>
  long attempt(int what, uint64_t address, Data data) const {
    return call(what, address, (uint64_t)data);  // a number or a pointer
  }

  template <typename Data>
  void request(int what, uint64_t address, Data data) const {
    if (attempt(what, address, data) < 0) fail();
  }

 private:
  static uint64_t debugOffset(int number) { return offsetof(user, u_debugreg) + number * sizeof(uint64_t); }
  long call(int what, uint64_t address, uint64_t data) const;
  [[noreturn]] static void fail();

  pid_t tid_;
};
