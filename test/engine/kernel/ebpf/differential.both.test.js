const { MAX_LINKED_INSTRUCTIONS } = require('../../../../dist/model/program/machine');
const { inGuest } = require('../../../helpers/needs');
const { describeRandomPrograms } = require('./differential');

for (const wordBits of [64, 32]) {
  describeRandomPrograms(wordBits, {
    plain: inGuest ? { plans: 2, probes: 16 } : { plans: 20, probes: 60 },
    microcode: inGuest ? { plans: 1, probes: 5 } : { plans: 5, probes: 16 },
    // The guest is slow to build the largest plan.
    longestFile: inGuest || wordBits === 32 ? 1 << 16 : MAX_LINKED_INSTRUCTIONS,
  });
}
