require('./trampoline-in-guest')();
