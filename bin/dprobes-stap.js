#!/usr/bin/env node
require('../dist/cli/stap/main').main();
