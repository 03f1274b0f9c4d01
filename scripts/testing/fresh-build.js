// Loaded before a test file that is run by itself: builds first, if a source has changed since the last build.
const { isBuilt } = require('../build-stamp');
const { ROOT, setUp } = require('../set-up');

if (!isBuilt(ROOT)) setUp();
