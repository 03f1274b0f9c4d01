const { useSandbox } = require('../../helpers/sandbox');
const { onAnyKernel } = require('./any-kernel');

describe('a backtrace in the kernel', () => onAnyKernel(useSandbox()));
