describe('backtraces in the kernel', require('./any-kernel').onAnyKernel).timeout(240_000);
