require('./any-kernel').onAnyKernel();
