const { expect } = require('chai');
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { needing } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { STAP, outside } = require('./run-script');

const { folder, need } = outside('stap-suite');

/** The scripts that are meant to end in a run-time error. */
const DELIBERATE_ERRORS = { 'ix_clear2.stp': /^ERROR: empty aggregate/ };

needing(need).describe("SystemTap's own language tests", () => {
  const sandbox = useSandbox();

  for (const script of fs.readdirSync(folder).filter((name) => name.endsWith('.stp'))) {
    const beside = (extension) => path.join(folder, script.replace(/stp$/, extension));
    it(script, async () => {
      const child = spawn(process.execPath, [STAP, beside('stp')], { env: sandbox.env });
      const [output, errors] = [[], []];
      child.stdout.on('data', (chunk) => output.push(chunk));
      child.stderr.on('data', (chunk) => errors.push(chunk));
      if (fs.existsSync(beside('interrupt'))) child.stdout.once('data', () => child.kill('SIGINT'));
      const [status] = await once(child, 'close');
      expect(Buffer.concat(output).toString('latin1'), errors.join('')).to.equal(
        fs.readFileSync(beside('out'), 'latin1'),
      );
      const error = DELIBERATE_ERRORS[script];
      expect(errors.join('')).to.match(error ?? /^$/);
      expect(status).to.equal(error ? 1 : 0);
    });
  }
});
