require('./tasks').onAnyKernel();
