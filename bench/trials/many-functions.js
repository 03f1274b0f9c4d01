/** A program that calls each of its functions once. */
function manyFunctions(bench, count) {
  const names = Array.from({ length: count }, (_, index) => `work_${index}`);
  const define = (name, code) =>
    `.globl ${name}\n.type ${name}, @function\n${name}:\n${code}\n.size ${name}, . - ${name}`;
  const source = [
    ...names.map((name) => define(name, 'push %rbp\npop %rbp\nret')),
    define('main', `${names.map((name) => `call ${name}`).join('\n')}\nxor %eax, %eax\nret`),
    '.section .note.GNU-stack, "", @progbits\n',
  ];
  return bench.program(`many${count}`, () => bench.write('many.s', source.join('\n')));
}

module.exports = { manyFunctions };
