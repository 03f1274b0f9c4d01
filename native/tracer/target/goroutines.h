// The frames and scopes of Go code. They belong to the address space, since a goroutine moves from thread to thread.
#pragma once

#include <map>
#include <utility>

#include "../../vm/program.h"

class Goroutines {
 public:
  // The number of a place, and the address of a `runtime.g`. Go reuses those, so few are ever left behind.
  using Owner = std::pair<uint64_t, uint64_t>;

  // `position` is the stack pointer less `vm::stackOrigin`. Deeper frames have been left behind, by a panic or by `runtime.Goexit`.
  void keepFrame(const Owner& owner, uint64_t position, const vm::Frame& frame) {
    frames_.erase(frames_.lower_bound({owner, 0}), frames_.lower_bound({owner, position}));
    frames_[{owner, position}] = frame;
  }

  bool takeFrame(const Owner& owner, uint64_t position, uint64_t returnAddress, vm::Saved& saved) {
    const auto frame = frames_.extract({owner, position});
    if (!frame) return false;
    saved = frame.mapped().saved;
    return frame.mapped().returnAddress == returnAddress;
  }

  vm::Scope scope(const Owner& owner) const {
    const auto found = scopes_.find(owner);
    return found == scopes_.end() ? vm::Scope{} : found->second;
  }

  void setScope(const Owner& owner, const vm::Scope& scope) {
    if (scope.sp == 0) {
      scopes_.erase(owner);
    } else {
      scopes_[owner] = scope;
    }
  }

 private:
  std::map<std::pair<Owner, uint64_t>, vm::Frame> frames_;
  std::map<Owner, vm::Scope> scopes_;
};
