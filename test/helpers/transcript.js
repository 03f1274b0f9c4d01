// Runs a transcript of a shell session, and checks that the commands print what it shows.
const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { inGuest } = require('./needs');

const ROOT = path.join(__dirname, '../..');
const SEPARATOR = '\x1e';
const NUMBER = /\b(?:0x[\da-f]+|[\da-f]*\d[\da-f]*)\b/g;
/** A time's unit and decimals, and a histogram's bar, change with the number. */
const TIME_OR_BAR = /(?<=\d)(?:\.\d+)? [nmu]?s\b|(?<=\d \|)@+/g;

/** `{ command, shown, asRoot }` for each line with a prompt. A command goes on after a backslash. */
function stepsOf(transcript, marks = {}) {
  return transcript
    .split(/^(?=[$#] (?!HELP |TYPE ))/m)
    .filter((step) => step.trim() !== '')
    .map((step) => {
      const [, prompt, command, shown] = /^([$#]) ((?:.*\\\n)*.*)\n?([^]*)$/.exec(step) ?? [];
      if (!prompt) throw new Error(`a transcript starts with a prompt, not with: ${step}`);
      return { command, shown, asRoot: prompt === '#' || /\bsudo /.test(command), varies: Boolean(marks.varies) };
    });
}

const tidy = (text) =>
  text
    .split('\n')
    .map((line) => line.trim().replace(/\s+/g, ' '))
    .filter(Boolean);

/** "…" stands for any text, and alone on a line for any lines. */
function shows(output, { shown, varies }) {
  const linesOf = (text) => tidy(varies ? text.replace(TIME_OR_BAR, '').replace(NUMBER, '0') : text);
  const literal = (text) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  const patterns = linesOf(shown).map((line) =>
    line === '…' ? '(?:.*\n)*?' : `${line.split('…').map(literal).join('.*')}\n`,
  );
  return new RegExp(`^${patterns.join('')}$`).test(linesOf(output).join('\n') + '\n');
}

const writesKernelLog = (command) =>
  /\bdprobes .*(--insert|--apply-ppdf|-i|-p) /s.test(command) && !/ (--|--pid|--log-to|--dry-run) /.test(`${command} `);

/** Puts our commands on the `PATH`, and a `sudo` that keeps the private state directory. */
function environmentFor(sandbox) {
  fs.mkdirSync(sandbox.path('.bin'), { recursive: true });
  for (const name of ['dprobes', 'dprobes-stap']) {
    fs.rmSync(sandbox.path(`.bin/${name}`), { force: true });
    fs.symlinkSync(path.join(ROOT, 'bin', name), sandbox.path(`.bin/${name}`));
  }
  fs.chmodSync(sandbox.write('.bin/sudo', '#!/bin/sh\nexec "$@"\n'), 0o755);
  return { ...sandbox.env, PATH: `${sandbox.path('.bin')}:${sandbox.env.PATH}` };
}

/** Runs the steps in one shell. Each must succeed, unless the next one shows `$?`. */
function runSteps(sandbox, steps, options = { env: environmentFor(sandbox) }) {
  const unsafe = inGuest ? undefined : steps.find(({ command }) => writesKernelLog(command));
  if (unsafe) throw new Error(`"${unsafe.command}" would write to the kernel's log: add --log-to`);
  const script = [
    `exec >${JSON.stringify(sandbox.path('.transcript'))} 2>&1 </dev/null`,
    `trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT`,
    ...steps.map(({ command }) => `${command}\nlast=$?; printf '${SEPARATOR}%d${SEPARATOR}' $last; (exit $last)`),
  ];
  sandbox.run('bash', ['-c', script.join('\n')], options);
  const parts = sandbox.read('.transcript').split(SEPARATOR);
  steps.forEach((step, index) => {
    const [output = '', status] = parts.slice(2 * index);
    if (!steps[index + 1]?.command.includes('$?')) expect(status, `${step.command}\n${output}\n`).to.equal('0');
    if (step.shown.trim() !== '' && !shows(output, step)) expect(output, step.command).to.equal(step.shown);
  });
}

const runTranscript = (sandbox, transcript, marks) => runSteps(sandbox, stepsOf(transcript, marks));

module.exports = { runTranscript, runSteps, stepsOf };
