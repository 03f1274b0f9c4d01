describe('dprobes-stap(1)', () => require('./script-page').describeExamples('#'));
