// The examples of dprobes.lang(8).
const fs = require('node:fs');
const path = require('node:path');

const page = fs.readFileSync(path.join(__dirname, '../../../man/dprobes.lang.8'), 'utf8');
const EXAMPLES = [...page.matchAll(/^\.EX\n([^]*?)^\.EE/gm)].map(([, text]) => text.replaceAll('\\&', ''));

const KERNEL_EXAMPLE = EXAMPLES.find((text) => text.includes('syscall:openat'));

module.exports = { EXAMPLES, KERNEL_EXAMPLE };
