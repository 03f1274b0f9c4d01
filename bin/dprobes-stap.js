#!/usr/bin/env node
require('../dist/base/quick-start');
require('../dist/cli/stap/main').main();
