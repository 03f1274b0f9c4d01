#include "program.h"

#include <linux/seccomp.h>

#include <cstddef>
#include <map>

namespace seccomp {
namespace {

// A word with no value is unknown, and may be anything.
using Word = std::optional<uint32_t>;

struct State {
  // Where two paths reach one instruction, only the values that they agree on stay known.
  void merge(const State& other) {
    if (a != other.a) a.reset();
    if (x != other.x) x.reset();
    for (size_t i = 0; i < scratch.size(); i++) {
      if (scratch[i] != other.scratch[i]) scratch[i].reset();
    }
  }

  Word a = 0;
  Word x = 0;
  std::array<Word, BPF_MEMWORDS> scratch{};
};

Word wordOf(const Call& call, uint32_t offset) {
  if (offset == offsetof(seccomp_data, nr)) return call.number;
  if (offset == offsetof(seccomp_data, arch)) return call.architecture;
  const bool isArgument = offset >= offsetof(seccomp_data, args);
  const auto whole = isArgument ? call.arguments.at((offset - offsetof(seccomp_data, args)) / 8) : call.ip;
  return whole ? Word(*whole >> (offset % 8 * 8)) : std::nullopt;
}

Word load(const sock_filter& instruction, const State& state, const Call& call) {
  switch (BPF_MODE(instruction.code)) {
    case BPF_ABS:
      return wordOf(call, instruction.k);
    case BPF_IMM:
      return instruction.k;
    case BPF_MEM:
      return state.scratch.at(instruction.k);
    case BPF_LEN:
      return sizeof(seccomp_data);
    default:
      return std::nullopt;
  }
}

Word compute(int operation, uint32_t a, uint32_t b) {
  switch (operation) {
    case BPF_ADD:
      return a + b;
    case BPF_SUB:
      return a - b;
    case BPF_MUL:
      return a * b;
    case BPF_DIV:
      return b == 0 ? std::nullopt : Word(a / b);
    case BPF_AND:
      return a & b;
    case BPF_OR:
      return a | b;
    case BPF_XOR:
      return a ^ b;
    case BPF_LSH:
      return b < 32 ? Word(a << b) : std::nullopt;
    case BPF_RSH:
      return b < 32 ? Word(a >> b) : std::nullopt;
    case BPF_NEG:
      return -a;
    default:
      return std::nullopt;
  }
}

std::optional<bool> compare(int operation, Word a, Word b) {
  if (!a || !b) return std::nullopt;
  switch (operation) {
    case BPF_JEQ:
      return *a == *b;
    case BPF_JGT:
      return *a > *b;
    case BPF_JGE:
      return *a >= *b;
    case BPF_JSET:
      return (*a & *b) != 0;
    default:
      return std::nullopt;
  }
}

bool letsCallRun(Word result) {
  const uint32_t action = result.value_or(SECCOMP_RET_KILL) & SECCOMP_RET_ACTION_FULL;
  return action == SECCOMP_RET_ALLOW || action == SECCOMP_RET_LOG;
}

// For an instruction that neither jumps nor returns. False if it may divide by zero, which ends the filter with a kill.
bool execute(const sock_filter& instruction, Word operand, State& state, const Call& call) {
  switch (BPF_CLASS(instruction.code)) {
    case BPF_LD:
      state.a = load(instruction, state, call);
      return true;
    case BPF_LDX:
      state.x = load(instruction, state, call);
      return true;
    case BPF_ST:
      state.scratch.at(instruction.k) = state.a;
      return true;
    case BPF_STX:
      state.scratch.at(instruction.k) = state.x;
      return true;
    case BPF_ALU:
      state.a = state.a && operand ? compute(BPF_OP(instruction.code), *state.a, *operand) : std::nullopt;
      return BPF_OP(instruction.code) != BPF_DIV || operand.value_or(0) != 0;
    default:
      state.a = state.x = BPF_MISCOP(instruction.code) == BPF_TAX ? state.a : state.x;
      return true;
  }
}

}  // namespace

// A test of something unknown is followed both ways. Jumps only go forward, so each instruction is looked at once.
bool alwaysAllows(const Program& program, const Call& call) {
  std::map<size_t, State> reached{{0, {}}};
  while (!reached.empty()) {
    const size_t at = reached.begin()->first;
    State state = reached.extract(at).mapped();
    if (at >= program.size()) return false;
    const auto skip = [&](size_t count) { reached.try_emplace(at + 1 + count, state).first->second.merge(state); };
    const sock_filter& instruction = program[at];
    const Word operand = BPF_SRC(instruction.code) == BPF_X ? state.x : instruction.k;
    if (BPF_CLASS(instruction.code) == BPF_RET) {
      if (!letsCallRun(BPF_RVAL(instruction.code) == BPF_A ? state.a : instruction.k)) return false;
    } else if (instruction.code == (BPF_JMP | BPF_JA)) {
      skip(instruction.k);
    } else if (BPF_CLASS(instruction.code) == BPF_JMP) {
      const std::optional<bool> holds = compare(BPF_OP(instruction.code), state.a, operand);
      if (holds.value_or(true)) skip(instruction.jt);
      if (!holds.value_or(false)) skip(instruction.jf);
    } else {
      if (!execute(instruction, operand, state, call)) return false;
      skip(0);
    }
  }
  return true;
}

}  // namespace seccomp
