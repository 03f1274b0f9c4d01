// Each user has a Tracer and a Session, so that no memory is shared between users. All Tracers run in one thread, so a
// process that changes its user passes from one to another while it is stopped.
#include "serving.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include <chrono>
#include <deque>
#include <sstream>

#include "os/watchdog.h"
#include "tracer.h"

namespace {

constexpr int kSocket = 3;
constexpr int kFolder = 4;
constexpr int kFirstModule = 5;
// src/engine/process/served.ts has it too.
constexpr size_t kMostUsers = 64;
constexpr std::chrono::seconds kSessionTimeout{5};

// The descriptors of a session's control memory, shared memory and data area.
using SessionFiles = std::array<int, 3>;

// The tracer's users and descriptors, in memory that it shares with the watchdog.
struct OpenSessions {
  size_t count;
  std::array<uid_t, kMostUsers> users;
  std::array<SessionFiles, kMostUsers> files;
};

// One line from src/engine/process/served.ts.
struct Order {
  std::string what;
  int64_t number = 0;
  SessionFiles files{};
};

void tell(const std::string& what, int64_t first = 0, int64_t second = 0) { tellThrough(kSocket, what, first, second); }

std::optional<SessionFiles> copyFilesOf(pid_t owner, SessionFiles files) {
  const Descriptor handle(static_cast<int>(syscall(SYS_pidfd_open, owner, 0)));
  for (int& file : files) file = static_cast<int>(syscall(SYS_pidfd_getfd, handle.get(), file, 0));
  if (std::ranges::min(files) >= 0) return files;
  for (const int file : files) close(file);
  return std::nullopt;
}

struct User {
  explicit User(const SessionFiles& files)
      : session([&](int index) {
          const std::array first{files[0], kSocket, files[1], files[2]};
          const int count = first.size();
          return fcntl(index < count ? first.at(index) : kFirstModule + index - count, F_DUPFD_CLOEXEC, 0);
        }) {}

  Session session;
  Tracer tracer{session};
};

using Users = std::map<uid_t, User>;

// The counts are saved to a file, since the daemon may be dead, and the shared memory goes when we exit.
// src/run/installed/state/ledger.ts reads the file.
void saveCountsAndMarkClean(const Users& users) {
  const Descriptor file(openat(kFolder, "boards.new", O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600));
  const bool isWhole = std::ranges::all_of(users, [&](const auto& entry) {
    const Session& session = entry.second.session;
    const auto size = static_cast<ssize_t>(session.plan().ringAt);
    const std::array<uint64_t, 2> head{entry.first, session.usedThreadEntries()};
    return write(file.get(), head.data(), sizeof head) == sizeof head &&
           write(file.get(), &session.sharedMemory(), size) == size;
  });
  if (isWhole) renameat(kFolder, "boards.new", kFolder, "boards");
  for (const auto& [uid, user] : users) user.session.markClean();
}

class Server {
 public:
  Server(pid_t daemon, OpenSessions& open) : daemon_(daemon), open_(open) {
    const f_owner_ex owner{F_OWNER_TID, getpid()};
    fcntl(kSocket, F_SETOWN_EX, &owner);
    fcntl(kSocket, F_SETSIG, kWakeSignal);
    fcntl(kSocket, F_SETFL, O_ASYNC);
  }

  void run() {
    tell("serving", getpid());
    for (;;) {
      if (mustStop != 0 && !std::exchange(isLeaving_, true)) eachTracer(&Tracer::leaveAll);
      eachTracer(&Tracer::serveRequests);
      receiveOrders();
      for (; !orders_.empty(); orders_.pop_front()) execute(orders_.front());
      for (; !marks_.empty() && !anyTracer(&Tracer::isSettling); marks_.pop_back()) tell("done", marks_.back());
      if (isLeaving_ && !anyTracer(&Tracer::hasThreads)) break;
      handleNextEvent();
    }
    saveCountsAndMarkClean(users_);
  }

 private:
  void eachTracer(void (Tracer::*action)()) {
    for (auto& [uid, user] : users_) (user.tracer.*action)();
  }

  bool anyTracer(bool (Tracer::*test)() const) const {
    return std::ranges::any_of(users_, [&](const auto& entry) { return (entry.second.tracer.*test)(); });
  }

  Tracer* tracerOf(pid_t tid) {
    const auto found = std::ranges::find_if(users_, [&](const auto& entry) { return entry.second.tracer.has(tid); });
    return found == users_.end() ? nullptr : &found->second.tracer;
  }

  void handleNextEvent() {
    Deadline deadline = Deadline::max();
    for (auto& [uid, user] : users_) deadline = std::min(deadline, user.tracer.checkDelays());
    const std::optional<Event> event = awaitAnyEvent(deadline);
    if (!event) {
      sigset_t wake;
      sigemptyset(&wake);
      sigaddset(&wake, kWakeSignal);
      if (errno == ECHILD) sigwaitinfo(&wake, nullptr);
      return;
    }
    // A thread that calls exec has taken the id of its leader, which may have ended long ago.
    uint64_t known = event->tid;
    if (event->is(PTRACE_EVENT_EXEC)) Tracee(event->tid).attempt(PTRACE_GETEVENTMSG, 0, &known);
    Tracer* tracer = tracerOf(static_cast<pid_t>(known));
    (tracer != nullptr ? *tracer : users_.begin()->second.tracer).handle(*event);
    if (++eventsSinceRound_ < kEventsBetweenRounds) return;
    eventsSinceRound_ = 0;
    eachTracer(&Tracer::serveWaitingThreadsInTurn);
  }

  // A session is opened at once, since we may be waiting for it in the middle of another order.
  void receiveOrders() {
    std::array<char, kPageSize> bytes;
    for (ssize_t count = 0; (count = recv(kSocket, bytes.data(), bytes.size(), MSG_DONTWAIT)) > 0;) {
      unread_.append(bytes.data(), count);
    }
    for (size_t end = 0; (end = unread_.find('\n')) != std::string::npos; unread_.erase(0, end + 1)) {
      Order order;
      std::istringstream(unread_.substr(0, end)) >> order.what >> order.number >> order.files[0] >> order.files[1] >>
          order.files[2];
      order.what == "session" ? open(order) : orders_.push_back(order);
    }
  }

  void open(const Order& order) {
    const auto uid = static_cast<uid_t>(order.number);
    if (users_.contains(uid)) return;
    const std::optional<SessionFiles> files =
        open_.count < kMostUsers ? copyFilesOf(daemon_, order.files) : std::nullopt;
    if (!files) {
      refusedUsers_.insert(uid);
      return;
    }
    open_.users.at(open_.count) = uid;
    open_.files.at(open_.count) = *files;
    __atomic_add_fetch(&open_.count, 1, __ATOMIC_RELEASE);
    User& user = users_.try_emplace(uid, *files).first->second;
    user.session.claimSharedMemory();
    user.tracer.serve(uid, [this](const Handover& handover) { pass(handover); });
  }

  // Null if the daemon gives no session for that user.
  Tracer* tracerFor(uid_t uid) {
    if (!users_.contains(uid)) tell("user", uid);
    refusedUsers_.erase(uid);
    const auto deadline = std::chrono::steady_clock::now() + kSessionTimeout;
    while (!users_.contains(uid) && !refusedUsers_.contains(uid) && mustStop == 0 &&
           std::chrono::steady_clock::now() < deadline) {
      constexpr int kPollIntervalMs = 100;
      pollfd socket{kSocket, POLLIN, 0};
      poll(&socket, 1, kPollIntervalMs);
      receiveOrders();
    }
    return users_.contains(uid) && mustStop == 0 ? &users_.at(uid).tracer : nullptr;
  }

  void pass(const Handover& handover) {
    if (Tracer* tracer = tracerFor(handover.user)) return tracer->takeOver(handover);
    for (const pid_t tid : handover.threads) Tracee(tid).detach();
    if (mustStop == 0) tell("no-session", handover.pid, handover.user);
  }

  void attach(pid_t pid) {
    const std::vector<pid_t> tids = procfs::threadsOf(pid);
    const auto living = std::ranges::find_if_not(tids, procfs::hasEnded);
    if (living == tids.end() || isLeaving_) return;
    if (Tracer* present = tracerOf(*living)) return present->followUserOf(*living);
    const uid_t uid = userOf(*living);
    Tracer* tracer = tracerFor(uid);
    tracer != nullptr ? tracer->join(pid) : tell("no-session", pid, uid);
  }

  void execute(const Order& order) {
    const auto pid = static_cast<pid_t>(order.number);
    if (order.what == "attach") {
      attach(pid);
      tell("held", pid);
    } else if (order.what == "detach") {
      for (auto& [uid, user] : users_) user.tracer.detach(pid);
    } else if (order.what == "flush") {
      eachTracer(&Tracer::flushRecorders);
    } else if (order.what == "retire") {
      eachTracer(&Tracer::takeOutRetired);
    } else if (order.what == "users") {
      eachTracer(&Tracer::followUsers);
    } else if (order.what == "ping") {
      tell("done", order.number);
    } else if (order.what == "mark") {
      marks_.push_back(order.number);
    }
  }

  const pid_t daemon_;
  OpenSessions& open_;
  Users users_;
  std::set<uid_t> refusedUsers_;
  std::string unread_;
  std::deque<Order> orders_;
  // The numbers of `mark` orders, which are answered once no process is joining or changing its user.
  std::vector<int64_t> marks_;
  size_t eventsSinceRound_ = 0;
  bool isLeaving_ = false;
};

void runWatchdog(pid_t tracer, const OpenSessions& open) {
  Users successors;
  const auto isClean = [](const auto& entry) { return entry.second.session.isClean(); };
  watchTracer(tracer, [&] {
    for (size_t index = 0; index < open.count; index++) {
      const std::optional<SessionFiles> files = copyFilesOf(tracer, open.files.at(index));
      if (files) successors.try_emplace(open.users.at(index), *files);
    }
    if (std::ranges::all_of(successors, isClean)) return;
    for (auto& [uid, user] : successors) user.tracer.disarmLeftovers(tracer);
  });
  if (std::ranges::all_of(successors, isClean)) return;
  for (auto& [uid, user] : successors) {
    user.tracer.recover();
    user.tracer.run(mustStop);
  }
  saveCountsAndMarkClean(successors);
}

}  // namespace

int serveDaemon() {
  try {
    void* shared = mmap(nullptr, sizeof(OpenSessions), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared == MAP_FAILED) throw std::bad_alloc();
    auto& open = *static_cast<OpenSessions*>(shared);
    const pid_t daemon = getppid();
    setsid();
    raiseDescriptorLimit();
    const pid_t tracer = forkTracer();
    if (tracer != 0) {
      runWatchdog(tracer, open);
      return 0;
    }
    // The server is never destroyed: the kernel marks each shared memory at our exit, and the watchdog then needs the
    // descriptors.
    auto* server = new Server(daemon, open);
    server->run();
    _exit(0);
  } catch (const std::system_error& error) {
    tell("failed", error.code().value());
  } catch (const std::bad_alloc&) {
    tell("failed", ENOMEM);
  } catch (const std::exception&) {
    tell("failed");
  }
  return 1;
}
