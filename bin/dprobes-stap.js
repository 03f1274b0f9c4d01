#!/usr/bin/env node
require('../dist/base/quick-require').shortenRequire();
require('../dist/cli/stap/main').main();
