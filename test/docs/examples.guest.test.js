describe('the examples in the docs', () => require('./pages').runPages({ guest: true }));
