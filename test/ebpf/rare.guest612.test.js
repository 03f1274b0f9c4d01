require('./choosing.both.test');
require('./recorder.both.test');
require('./services.guest.test');
