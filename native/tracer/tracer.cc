#include "tracer.h"

Tracer::Tracer(const Session& session) : session_(session) {
  requests_.onLockWait = [this](pid_t holder, pid_t waiter) { lockHolders_.run(holder, waiter); };
}

void Tracer::launch(int gate) {
  mode_.followsChildren = true;
  joining_.launch(gate);
}

void Tracer::attach(pid_t pid, bool withChildren) {
  mode_.followsChildren = withChildren;
  isAttaching_ = true;
  joining_.attach(pid);
}

void Tracer::disarmLeftovers(pid_t dyingTracer) {
  mode_.isRecovering = true;
  recovery_.disarmLeftovers(dyingTracer);
}

void Tracer::recover() {
  if (!mode_.isRecovering) disarmLeftovers(0);
  recovery_.seizeDisarmed();
}

void Tracer::clean(const std::vector<pid_t>& pids) {
  mode_.isRecovering = mode_.isCleaning = true;
  recovery_.clean(pids);
}

void Tracer::serve(uid_t user, std::function<void(const Handover&)> onHandover) {
  mode_.user = user;
  leaving_.onHandover = std::move(onHandover);
  mode_.followsChildren = true;
  startListening();
  session_.noteRetirements();
}

void Tracer::startListening() {
  if (!mode_.isRecovering) requests_.startListening();
  if (!session_.plan().areaLayout.empty())
    session_.dataArea().onWait = [this](pid_t holder) { lockHolders_.run(holder); };
}

void Tracer::run(const volatile sig_atomic_t& mustStop) {
  raiseDescriptorLimit();
  startListening();
  if (!mode_.isRecovering) sampler_.start();
  for (size_t events = 0; !threads_.empty();) {
    if (!leaving_.isLeavingAll() && !mode_.isRecovering && (mustStop != 0 || session_.commandHasEnded())) {
      sampler_.stop();
      joining_.leaveAll();
    }
    if (threads_.empty()) break;
    const auto isJoining = [](const auto& entry) { return entry.second->process->phase == Phase::Joining; };
    if (isAttaching_ && !leaving_.isLeavingAll() && std::ranges::none_of(threads_, isJoining)) {
      isAttaching_ = false;
      session_.tell("live");
    }
    requests_.checkDoorbell();
    const std::optional<Event> event = requests_.awaitEventOrDoorbell(delays_.check());
    if (!event && errno == ECHILD) break;
    if (event) events_.handle(*event);
    sampler_.poll(!event);
    if (++events >= std::max(kEventsBetweenRounds, threads_.size())) {
      events = 0;
      if (threads_.size() > 1) serveWaitingThreads();
    }
  }
  sampler_.stop();
  requests_.stopListening();
}

void Tracer::serveWaitingThreads() {
  std::vector<pid_t> tids;
  tids.reserve(threads_.size());
  for (const auto& [tid, thread] : threads_) tids.push_back(tid);
  for (const pid_t tid : tids) {
    if (const std::optional<Event> event = Tracee(tid).pendingEvent()) events_.handle(*event);
  }
}

// The server calls this after every kEventsBetweenRounds events. The more threads there are, the rarer their round.
void Tracer::serveWaitingThreadsInTurn() {
  if (++turnsSinceRound_ * kEventsBetweenRounds < threads_.size()) return;
  turnsSinceRound_ = 0;
  serveWaitingThreads();
}

void Tracer::followUsers() {
  for (const auto& [tid, thread] : threads_) {
    if (thread.get() == thread->process->threads.front()) leaving_.startIfUserChanged(tid);
  }
}

void Tracer::detach(pid_t pid) {
  const auto isIts = [&](const auto& entry) { return entry.second->process->pid == pid; };
  const auto found = std::ranges::find_if(threads_, isIts);
  if (found == threads_.end()) return;
  const std::shared_ptr<Process> process = found->second->process;
  leaving_.start(*process);
  joining_.advanceIfParked(process);
}

bool Tracer::isSettling() const {
  return std::ranges::any_of(threads_, [](const auto& entry) {
    return entry.second->process->phase == Phase::Joining || entry.second->process->nextUser.has_value();
  });
}
