require('./rare.guest.test');
