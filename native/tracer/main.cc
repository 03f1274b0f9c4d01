// The process engine's helper. src/engine/process starts it in one of these ways:
//
//   run-held FD     attach FD PID     attach-tree FD PID     recover FD     clean FD PID…
//   core PID TID     filters PID     serve
//
// `run-held`'s child becomes the command that comes through the gate, FD - 1: see native/launcher/gate.h.
// FD is the first of the session's descriptors. `core` writes to its standard output, and exits with 0 or the errno.
// `filters` exits with 0 if the seccomp filters of that process allow the jump, and with 2 if not. PID 0 is a command.
// `may-patch`, with no arguments, exits with 0 if the kernel lets a tracer write to code, and with 2 if not.
// `run-held`, `attach` and `serve` are two processes: the tracer, and its parent, the watchdog: see os/watchdog.h.
#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <cstdio>
#include <system_error>

#include "inject/agent_calls.h"
#include "os/core_file.h"
#include "os/watchdog.h"
#include "serving.h"
#include "tracer.h"

namespace {

// Whether the kernel lets a tracer write to read-only memory, as tried on a child of ours.
bool mayPatchCode() {
  void* page = mmap(nullptr, kPageSize, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  const pid_t parent = getpid();
  const pid_t child = fork();
  if (child < 0) return false;
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() == parent) pause();
    _exit(0);
  }
  const bool isWritten = Tracee(child).seize(0) == 0 && Memory(child).store(reinterpret_cast<uint64_t>(page), '\1');
  kill(child, SIGKILL);
  waitpid(child, nullptr, 0);
  return isWritten;
}

// Once our child is started, we leave the terminal's session, so that its signals miss us. We also close the
// descriptors that were meant for the command, so that its pipes close when it ends.
void leaveTerminal(const Session& session) {
  setsid();
  const int nothing = open("/dev/null", O_RDWR);
  for (int fd = 0; nothing >= 0 && fd <= STDERR_FILENO; fd++) dup2(nothing, fd);
  for (int fd = STDERR_FILENO + 1; fd < session.socket() - 1; fd++) {
    if (fcntl(fd, F_GETFD) == 0) close(fd);
  }
}

// Waits for a command that is no longer traced. Gives up when the socket closes, since nobody is then left to read its
// status.
void awaitCommand(const Session& session) {
  if (session.commandPid() == 0 || session.commandHasEnded()) return;
  const Descriptor command(static_cast<int>(syscall(SYS_pidfd_open, session.commandPid(), 0)));
  std::array<pollfd, 2> watched{{{command.get(), POLLIN, 0}, {session.socket(), 0, 0}}};
  while (command && poll(watched.data(), watched.size(), -1) < 0) continue;
  const Tracee child(session.commandPid());
  const std::optional<Event> end = child.pendingEvent();
  if (!end) return;
  session.setCommandStatus(end->shellStatus());
  child.collect(*end);
}

void recover(const Session& session, Tracer& tracer) {
  tracer.recover();
  tracer.run(mustStop);
  session.markClean();
  session.tell("recovered");
}

int clean(const Session& session, char** arguments) {
  std::vector<pid_t> pids;
  for (; *arguments != nullptr; arguments++) pids.push_back(std::stoi(*arguments));
  Tracer tracer(session);
  tracer.clean(pids);
  tracer.run(mustStop);
  session.markClean();
  return 0;
}

void trace(const Session& session, const std::string& mode, char** arguments) {
  Tracer tracer(session);
  session.claimSharedMemory();
  if (mode.starts_with("attach")) {
    tracer.attach(std::stoi(arguments[1]), mode == "attach-tree");
  } else {
    tracer.launch(std::stoi(arguments[0]) - 1);
  }
  leaveTerminal(session);
  tracer.run(mustStop);
  session.noteRetirements();
  if (session.sharedMemory().tracer != static_cast<uint32_t>(getpid())) session.tell("spoiled");
  session.markClean();
}

void runWatchdog(const Session& session, pid_t tracer) {
  leaveTerminal(session);
  Tracer successor(session);
  const auto atItsExit = [&] {
    if (!session.isClean()) successor.disarmLeftovers(tracer);
  };
  watchTracer(tracer, atItsExit, [&](const Event& end) {
    if (end.tid == session.commandPid()) session.setCommandStatus(end.shellStatus());
  });
  if (!session.isClean()) recover(session, successor);
}

int run(const std::string& mode, char** arguments) {
  if (mode == "core") return writeCoreOf(STDOUT_FILENO, std::stoi(arguments[0]), std::stoi(arguments[1]));
  if (mode == "filters") return seccomp::wouldAllowJump(std::stoi(arguments[0])) ? 0 : 2;
  const Session session(std::stoi(arguments[0]));
  try {
    if (mode == "recover") {
      Tracer successor(session);
      recover(session, successor);
      return 0;
    }
    if (mode == "clean") return clean(session, arguments + 1);
    const pid_t tracer = forkTracer();
    tracer == 0 ? trace(session, mode, arguments) : runWatchdog(session, tracer);
    awaitCommand(session);
    return 0;
  } catch (const std::system_error& error) {
    session.tell("failed", error.code().value());
  } catch (const std::bad_alloc&) {
    session.tell("failed", ENOMEM);
  } catch (const std::exception&) {
    session.tell("failed");
  }
  // Every thread resumes when its tracer exits, and the watchdog or the command takes the probes out.
  return 1;
}

}  // namespace

int main(int argc, char** argv) {
  prctl(PR_SET_NAME, kOwnName);
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_SETMASK, &all, nullptr);
  try {
    const std::string mode = argc > 1 ? argv[1] : "";
    if (mode == "may-patch") return mayPatchCode() ? 0 : 2;
    if (mode == "serve") return serveDaemon();
    const bool takesTwo = mode == "core" || mode.starts_with("attach");
    if (argc < (takesTwo ? 4 : 3)) throw std::runtime_error("it is not run by hand");
    return run(mode, argv + 2);
  } catch (const std::exception& error) {
    fprintf(stderr, "dprobes: the tracer cannot start: %s\n", error.what());
    return 1;
  }
}
