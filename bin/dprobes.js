#!/usr/bin/env node
require('../dist/base/quick-start');
require('../dist/cli/main').main();
