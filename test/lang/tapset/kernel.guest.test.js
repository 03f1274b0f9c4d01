require('./any-kernel').onAnyKernel(require('./observed').OBSERVED);
