#include "symbol_server.h"

#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>

namespace {

using Clock = std::chrono::steady_clock;

// The thread that asks is held meanwhile, and so is every other that needs the tracer.
constexpr std::chrono::seconds kPatience{10};

struct Reply {
  uint64_t serial;
  vm::SymbolAnswer answer;
};

// Passes over the replies to other questions, which an earlier tracer may have left.
bool awaitReply(int socket, uint64_t serial, Clock::time_point deadline, Reply& reply) {
  for (;;) {
    const ssize_t count = recv(socket, &reply, sizeof reply, MSG_DONTWAIT);
    if (count > 0 && reply.serial == serial) return true;
    if (count > 0) continue;
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::now()).count();
    if (count == 0 || errno != EAGAIN || left <= 0) return false;
    pollfd watched{socket, POLLIN, 0};
    poll(&watched, 1, static_cast<int>(left));
  }
}

}  // namespace

void askSymbolServer(int socket, const SymbolQuestion& question, const std::string& mapping, vm::SymbolAnswer& answer) {
  static uint64_t serial = static_cast<uint64_t>(getpid()) << 40;
  static bool isOverdue = false;
  Reply reply{};
  // A server that hangs, as on a dead mount, holds the target only once.
  if (isOverdue && !awaitReply(socket, serial, Clock::now(), reply)) return;
  serial++;
  std::string message(reinterpret_cast<const char*>(&serial), sizeof serial);
  message.append(reinterpret_cast<const char*>(&question), sizeof question).append(mapping);
  const bool isSent = send(socket, message.data(), message.size(), MSG_NOSIGNAL | MSG_DONTWAIT) > 0;
  isOverdue = isSent && !awaitReply(socket, serial, Clock::now() + kPatience, reply);
  if (isSent && !isOverdue) answer = reply.answer;
}
