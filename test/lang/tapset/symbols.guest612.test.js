require('./kernel-symbols').onAnyKernel();
