#include "machine.h"

namespace vm {
namespace {

// The opcodes for u8, u16, u32 and u64 follow each other.
uint32_t bytesOf(Op op, Op first) { return 1U << (static_cast<uint8_t>(op) - static_cast<uint8_t>(first)); }

}  // namespace

Machine::Machine(const Program& program, const Site& site, Variables& variables, Saved& saved, Scratch& scratch,
                 Data* data, Host& host)
    : program_(program),
      place_(program.places[site.place]),
      saved_(saved),
      scratch_(scratch),
      data_(data),
      locks_(site.locks),
      host_(host),
      wordBytes_(program.settings.wordBits == 64 ? 8 : 4),
      wordMask_(~uint64_t{0} >> (64 - wordBits())),
      variables_(variables),
      locals_{variables.locals, program.settings.vars, BadOperand::Local},
      globals_{variables.globals, program.settings.gvars, BadOperand::Global},
      outcome_{Ending::Running, 0, static_cast<uint16_t>(place_.major), static_cast<uint16_t>(place_.minor), 0, {}},
      next_(site.start),
      jumpsLeft_(program.settings.jmpMax) {
  levels_[0] = {site.start, kNowhere, kNowhere, 0, {}, {}, {}};
  scratch.log.reset(program.settings.logMax);
  scratch.trace.reset(program.settings.exLogMax);
  scratch.heap.reset(place_.heapSize);
  for (uint32_t i = 0; data != nullptr && i < kClearedRegisters; i++) data->registers[i] = 0;
}

void Machine::clearRun(uint32_t run) {
  clearedRuns_ |= uint64_t{1} << run;
#pragma GCC unroll 16
  for (uint32_t i = 0; i < kRunWords; i++) scratch_.stack[run * kRunWords + i] = 0;
}

bool Machine::mayFinishChange(uint64_t steps) const {
  return data_ != nullptr && data_->registers[kBusyRegister] != 0 && steps < program_.settings.stepMax + kGraceSteps;
}

const Outcome& Machine::run() {
  const uint64_t stepMax = program_.settings.stepMax;
  for (uint64_t steps = steps_; outcome_.ending == Ending::Running; steps++) {
    if (steps >= stepMax && !mayFinishChange(steps)) {
      outcome_.ending = Ending::Overrun;
    } else {
      const Instruction& instruction = program_.code[next_++];
      execute(static_cast<Op>(instruction.opcode), instruction.operand);
    }
  }
  return outcome_;
}

void Machine::pushWide(Wide value, uint32_t bytes) {
  for (uint32_t word = wordsIn(bytes); word-- > 0;) push(static_cast<uint64_t>(value >> (word * wordBits())));
}

Wide Machine::popWide(uint32_t bytes) {
  Wide value = 0;
  for (uint32_t word = 0; word < wordsIn(bytes); word++) value |= Wide{pop()} << (word * wordBits());
  return value;
}

// One line an instruction, to be read beside the manual. An operand is popped in a statement of its own wherever the
// order of evaluation matters.
// clang-format off
void Machine::execute(Op op, uint64_t operand) {
  uint64_t a = 0;
  uint64_t b = 0;
  switch (op) {
    case Op::Nop: break;
    case Op::Jmp: jumpIf(true, operand); break;
    case Op::Jlt: jumpIf(signedOf(top()) < 0, operand); break;
    case Op::Jle: jumpIf(signedOf(top()) <= 0, operand); break;
    case Op::Jgt: jumpIf(signedOf(top()) > 0, operand); break;
    case Op::Jge: jumpIf(signedOf(top()) >= 0, operand); break;
    case Op::Jz: jumpIf(top() == 0, operand); break;
    case Op::Jnz: jumpIf(top() != 0, operand); break;
    case Op::Loop:
      if (!spendJump()) break;
      push(pop() - 1);
      if (top() != 0) next_ = operand;
      break;
    case Op::Call: call(operand); break;
    case Op::Ret: depth_ > 0 ? leaveLevel() : raise(Exception::CallStackOverflow, 0); break;
    case Op::Abort: outcome_.ending = Ending::Abort; break;
    case Op::Miss: outcome_.ending = Ending::Missed; break;
    case Op::Remove: outcome_.ending = Ending::Remove; break;
    case Op::Exit: outcome_.ending = Ending::Exit; break;
    case Op::ExitTo: outcome_.ending = Ending::Exit; outcome_.facility = static_cast<uint8_t>(operand); break;

    case Op::Push: push(operand); break;
    case Op::Add: b = pop(); push(pop() + b); break;
    case Op::Sub: b = pop(); push(b - pop()); break;
    case Op::Mul: b = pop(); push(pop() * b); break;
    case Op::And: b = pop(); push(pop() & b); break;
    case Op::Or: b = pop(); push(pop() | b); break;
    case Op::Xor: b = pop(); push(pop() ^ b); break;
    case Op::Neg: push(~pop()); break;
    case Op::Div: case Op::Idiv: divide(op == Op::Idiv); break;
    case Op::RolN: case Op::RorN: case Op::ShlN: case Op::ShrN: shift(op, pop(), operand); break;
    case Op::Rol: case Op::Ror: case Op::Shl: case Op::Shr: a = pop(); shift(op, a, pop()); break;
    case Op::PblN: case Op::PbrN: case Op::PzlN: case Op::PzrN: propagate(op, operand); break;
    case Op::Pbl: case Op::Pbr: case Op::Pzl: case Op::Pzr: propagate(op, pop()); break;
    case Op::Xchg: b = pop(); a = pop(); push(b); push(a); break;
    case Op::DupN: duplicate(pop(), operand); break;
    case Op::Dup: a = pop(); duplicate(a, pop() % 256 + 1); break;
    case Op::Ros: tsp_ += static_cast<uint32_t>(operand); break;

    case Op::PushTspN: push(slot(tsp_ + operand)); break;
    case Op::PushSbpN: push(slot(sbp_ + operand)); break;
    case Op::PopTspN: a = tsp_ + operand; slot(a) = pop(); break;
    case Op::PopSbpN: slot(sbp_ + operand) = pop(); break;
    case Op::CopyTspN: slot(tsp_ + operand) = top(); break;
    case Op::CopySbpN: slot(sbp_ + operand) = top(); break;
    case Op::PushTsp: a = pop(); push(slot(tsp_ + a)); break;
    case Op::PushSbp: push(slot(sbp_ + pop())); break;
    case Op::PopTsp: b = pop(); a = pop(); slot(tsp_ + a) = b; break;
    case Op::PopSbp: b = pop(); slot(sbp_ + pop()) = b; break;
    case Op::CopyTsp: a = pop(); slot(tsp_ + a) = top(); break;
    case Op::CopySbp: a = pop(); slot(sbp_ + a) = top(); break;
    case Op::SaveTsp: push(tsp_ % kStackWords); break;
    case Op::SaveSbp: push(sbp_ % kStackWords); break;
    case Op::RestoreTsp: a = pop(); tsp_ = static_cast<uint32_t>(a); break;
    case Op::RestoreSbp: sbp_ = static_cast<uint32_t>(pop()); break;

    case Op::PushLvN: case Op::PopLvN: case Op::MoveLvN: case Op::IncLvN: case Op::DecLvN:
    case Op::PushLv: case Op::PopLv: case Op::MoveLv: case Op::IncLv: case Op::DecLv:
      onVariable(op, locals_, operand);
      break;
    case Op::PushGvN: case Op::PopGvN: case Op::MoveGvN: case Op::IncGvN: case Op::DecGvN:
    case Op::PushGv: case Op::PopGv: case Op::MoveGv: case Op::IncGv: case Op::DecGv:
      onVariable(op, globals_, operand);
      break;

    case Op::PushR: case Op::PushU:
      pushWide(host_.readRegister(Register::decode(operand)), Register::decode(operand).bytes);
      break;
    case Op::PopR: case Op::PopU: popRegister(Register::decode(operand)); break;
    case Op::PushMem8: case Op::PushMem16: case Op::PushMem32: case Op::PushMem64:
      pushMemory(bytesOf(op, Op::PushMem8));
      break;
    case Op::PopMem8: case Op::PopMem16: case Op::PopMem32: case Op::PopMem64:
      popMemory(bytesOf(op, Op::PopMem8));
      break;
    case Op::Vfyr: push(host_.read(pop(), &a, 1) == 1 ? 0 : 1); break;
    case Op::Vfyrw: b = pop(); push(host_.read(b, &a, 1) == 1 && host_.isWritable(b) ? 0 : 1); break;
    case Op::PushPid: push(host_.fact(Fact::Pid)); break;
    case Op::PushTid: push(host_.fact(Fact::Tid)); break;
    case Op::PushUid: push(host_.fact(Fact::Uid)); break;
    case Op::PushProcid: push(host_.fact(Fact::Cpu)); break;
    case Op::PushTime: pushWide(host_.fact(Fact::Time), 8); break;
    case Op::PushWid: push(-uint64_t{wordBits()}); break;
    case Op::Seg2lin: segmentToLinear(); break;

    case Op::LogN: case Op::Log: case Op::LogMrf: case Op::LogStr: case Op::LogLv: case Op::LogGv:
    case Op::LogBacktrace:
      logItem(op, operand);
      break;
    case Op::SetmajN: outcome_.major = static_cast<uint16_t>(operand); break;
    case Op::Setmaj: outcome_.major = static_cast<uint16_t>(pop()); break;
    case Op::SetminN: outcome_.minor = static_cast<uint16_t>(operand); break;
    case Op::Setmin: outcome_.minor = static_cast<uint16_t>(pop()); break;
    case Op::PushLp: push(scratch_.log.end()); break;
    case Op::PopLp: moveEnd(scratch_.log); break;
    case Op::PushPlp: push(previousLogEnd_); break;

    case Op::Malloc: allocate(); break;
    case Op::Free: release(); break;
    case Op::Pushh8: case Op::Pushh16: case Op::Pushh32: case Op::Pushh64:
      moveHeap(true, bytesOf(op, Op::Pushh8), operand);
      break;
    case Op::Poph8: case Op::Poph16: case Op::Poph32: case Op::Poph64:
      moveHeap(false, bytesOf(op, Op::Poph8), operand);
      break;

    case Op::Sx: levels_[depth_].handler = operand; break;
    case Op::Ux: levels_[depth_].handler = kNowhere; break;
    case Op::Rx: dispatch({top(), slot(tsp_ + 1), slot(tsp_ + 2)}, false); break;
    case Op::PushX:
      push(outcome_.lastException.parm2);
      push(outcome_.lastException.parm1);
      push(outcome_.lastException.code);
      break;
    case Op::TracePv:
      b = pop();
      levels_[depth_].slots = {static_cast<uint32_t>(pop()), b < kStackWords ? static_cast<uint32_t>(b) : kStackWords};
      break;
    case Op::TraceLv: levels_[depth_].locals = popTracedVariables(locals_); break;
    case Op::TraceGv: levels_[depth_].globals = popTracedVariables(globals_); break;
    case Op::LogSt: logStackTrace(); break;
    case Op::PurgeSt: scratch_.trace.reset(program_.settings.exLogMax); break;
    case Op::PushStp: push(scratch_.trace.end()); break;
    case Op::PopStp: moveEnd(scratch_.trace); break;

    case Op::Flush: host_.flushRecorder(); break;
    case Op::Arm: arm(operand); break;
    case Op::Disarm: host_.watch(operand, 0); break;
    case Op::Return:
      outcome_.returns = host_.writeRegister(kResult, pop());
      // The linker gives a script's `return` the operand 1: it then ends as `finish` does.
      outcome_.ending = operand != 0 && scratch_.log.end() == 0 ? Ending::Abort : Ending::Exit;
      break;
    case Op::SetErrno: if (!host_.setErrno(operand)) raise(Exception::InvalidAddr, 0); break;
    case Op::Delay: delay(); break;
    case Op::Signal: signal(); break;
    case Op::PushProcess: push(host_.processFact(pop())); break;
    case Op::Hist: countInBucket(operand); break;

    case Op::PushAddress: push(operand + host_.fact(Fact::LoadBias)); break;
    case Op::PushSaved: push(saved_.words[operand]); break;
    case Op::PopSaved: saved_.words[operand] = pop(); break;
    case Op::Micro: executeMicro(operand); break;
    case Op::MicroText: storeText(operand); break;
  }
}
// clang-format on

}  // namespace vm
