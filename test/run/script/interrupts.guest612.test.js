require('./interrupts');
