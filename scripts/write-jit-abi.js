// Writes native/vm/jit_abi.h from src/link/jit/abi.ts, after `tsc`. A test checks that the header is up to date.
const fs = require('node:fs');
const path = require('node:path');
const { ENDINGS, HELPERS, LightAbi, SPECIALS, STATE_AT, STATE_FIELDS } = require('../dist/link/jit/abi');

const HEADER = path.join(__dirname, '../native/vm/jit_abi.h');

const capitalised = (name) => name[0].toUpperCase() + name.slice(1);
const lines = (items, write) => items.map((each) => `  ${write(each)}\n`).join('');
const enumeration = (name, items) =>
  `enum class ${name} : uint8_t {\n${lines(items, (each) => `${capitalised(each)},`)}};`;
const constants = Object.entries({ stateAt: STATE_AT, ...LightAbi });

const text = `// Written by scripts/write-jit-abi.js from src/link/jit/abi.ts, which explains it. Do not edit.
#pragma once

#include <stdint.h>

namespace jit {

${constants.map(([name, value]) => `constexpr uint64_t k${capitalised(name)} = ${value};`).join('\n')}

struct State {
${lines(STATE_FIELDS, (each) => `uint64_t ${each};`)}};

struct Helpers {
${lines(HELPERS, (each) => `void (*${each})();`)}};

${enumeration('Ending', ENDINGS)}

${enumeration('Special', SPECIALS)}

}  // namespace jit
`;

if (require.main === module) fs.writeFileSync(HEADER, text);

module.exports = { HEADER, text };
