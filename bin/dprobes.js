#!/usr/bin/env node
require('../dist/base/quick-require').quickenRequire();
require('../dist/cli/main').main();
