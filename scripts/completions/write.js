// Writes dist/completions/bash and dist/completions/zsh, with the file names that each shell looks for.
const fs = require('node:fs');
const path = require('node:path');
const { bashCompletion } = require('./bash');
const { describeCommands } = require('./commands');
const { zshCompletion } = require('./zsh');

function write(name, text) {
  const file = path.join(__dirname, '../../dist/completions', name);
  fs.mkdirSync(path.dirname(file), { recursive: true });
  if (!fs.existsSync(file) || fs.readFileSync(file, 'utf8') !== text) fs.writeFileSync(file, text);
}

describeCommands().then((commands) => {
  for (const command of commands) {
    write(`bash/${command.name}`, bashCompletion(command));
    write(`zsh/_${command.name}`, zshCompletion(command));
  }
});
