require('./syscall-text').spellsOutCalls();
