// This kernel's verifier reads a loop in another way than that of 6.1, and here a holder of locks switches preemption off.
const { describeRandomPrograms } = require('./differential');

for (const wordBits of [64, 32]) {
  describeRandomPrograms(wordBits, { plain: { plans: 1, probes: 16 }, microcode: { plans: 1, probes: 5 } });
}
