const { useSandbox } = require('../support/sandbox');
const { onAnyKernel } = require('./any-kernel');

describe('a backtrace in the kernel', () => onAnyKernel(useSandbox()));
