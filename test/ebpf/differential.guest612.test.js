require('./differential.both.test');
