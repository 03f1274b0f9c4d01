require('./any-kernel').onAnyKernel(require('./observed').OBSERVED_ON_LATER_KERNELS);
