#!/usr/bin/env node
require('../dist/support/base/quick-start');
require('../dist/cli/stap/main').main();
